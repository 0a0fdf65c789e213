"""`procs`: processes in lockstep virtual time, with the same results as one process.

No message takes less than the *lookahead*. So nothing sent in a window that long arrives within
it, and every process can work through a whole window at once, in parallel.
"""

from collections import deque
from typing import Any

from nodes.clock import NEVER
from nodes.host import Observation
from nodes.radio import Radio, RadioProfile
from protocols.api import Protocol
from testbed.runtimes.base import Surroundings
from testbed.runtimes.distributed import Distributed


class _DeferredRadio(Radio):
    """A window's arrivals are known before its sends, but a radio needs them in order of time."""

    __slots__ = ("_unsettled", "_uses")

    def __init__(self, profile: RadioProfile, unsettled: set["_DeferredRadio"]) -> None:
        super().__init__(profile)
        self._uses: list[tuple[int, int, int]] = []
        self._unsettled = unsettled

    def use(self, start: int, end: int, data_energy: int) -> None:
        self._uses.append((start, end, data_energy))
        self._unsettled.add(self)

    def settle(self) -> None:
        for use in sorted(self._uses):
            super().use(*use)
        self._uses.clear()


class Lockstep(Distributed):
    def start(self, protocol: Protocol[Any, Any], surroundings: Surroundings) -> None:
        self._unsettled: set[_DeferredRadio] = set()
        self.new_radio = lambda profile: _DeferredRadio(profile, self._unsettled)
        super().start(protocol, surroundings)
        times = {time for fault in self.faults for time in (fault.at, fault.until)}
        self._changes = deque([*sorted(time for time in times if time is not None), NEVER])
        self._lookahead = self.network.lookahead()

    def advance(self, until: int) -> list[Observation]:
        observations: list[Observation] = []
        members = self.crew.members
        while (start := min(self.clock.next_due(), *[member.due for member in members])) < until:
            # Links must not change within a window, as its sends reach them after it has passed.
            if start >= self._changes[0]:
                self._changes.popleft()
                self._run_window(start + 1, observations)
                self._lookahead = self.network.lookahead()
            else:
                self._run_window(
                    min(start + self._lookahead, self._changes[0], until), observations
                )
        while self._unsettled:
            self._unsettled.pop().settle()
        return observations

    def _run_window(self, end: int, observations: list[Observation]) -> None:
        self.clock.run_to(end)
        awaited = self.ask_those_due(end)
        while awaited:
            if reply := self.crew.next_reply():
                awaited -= 1
                observations += reply[1].observations
                for time, sender, receiver, payload in reply[1].sends:
                    self.network.link(sender, receiver).send(time, payload)
