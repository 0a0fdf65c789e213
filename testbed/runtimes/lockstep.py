"""`procs`: processes in lockstep virtual time, with the same results as one process.

No message takes less than the *lookahead*. So nothing sent in a window that long arrives within
it, and every process can work through a whole window at once, in parallel.

If the platform only answers, a phone with nothing in flight will hear nothing until it next sends.
Its process then *runs ahead* to that moment, and what it reports is held until its time comes.
"""

from functools import partial
from typing import Any

from simpy import Event

from nodes.clock import TIMER, RankedTimeout
from nodes.failure import Failure
from nodes.host import Observation
from nodes.network.radio import Radio, RadioProfile
from protocols.api import PLATFORM, Protocol
from testbed.runtimes.base import RunContext
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.distributed import Distributed
from testbed.runtimes.transport import frames

_MAX_SLOTS_AHEAD = 16


class _DeferredRadio(Radio):
    """A window's arrivals are known before its sends, but a radio needs them in order of time."""

    __slots__ = ("_pending_radios", "_uses")

    def __init__(self, profile: RadioProfile, pending: set["_DeferredRadio"]) -> None:
        super().__init__(profile)
        self._uses: list[tuple[int, int, int]] = []
        self._pending_radios = pending

    def use(self, start: int, length: int, data_energy: int) -> None:
        self._uses.append((start, length, data_energy))
        self._pending_radios.add(self)

    def flush(self) -> None:
        for use in sorted(self._uses):
            super().use(*use)
        self._uses.clear()


class Lockstep(Distributed):
    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        self._pending_radios: set[_DeferredRadio] = set()
        self.new_radio = lambda profile: _DeferredRadio(profile, self._pending_radios)
        super().start(protocol, context)
        self._lookahead = self.network.lookahead()
        self._changed_at = 0
        self._only_answers = protocol.platform_role.only_answers
        # When the last message so far from each worker's phones arrives, and the last to them.
        self._last_up = dict.fromkeys(self.pool.workers, -1)
        self._last_down = self._last_up.copy()

    def advance(self, until: int) -> list[Observation]:
        workers = self.pool.workers
        while (start := min(self.clock.next_due(), *[worker.due for worker in workers])) < until:
            # Links must not change within a window, as its sends reach them after it has passed.
            if start == self.clock.next_change():
                self.clock.run_to(start + 1)
                self._lookahead, self._changed_at = self.network.lookahead(), start
            self._run_window(start, min(start + self._lookahead, self.clock.next_change(), until))
        while self._pending_radios:
            self._pending_radios.pop().flush()
        return self.observed_before(until)

    def _run_window(self, start: int, end: int) -> None:
        self.clock.run_to(end)
        received = {message[:2] for message in self.hosts[PLATFORM].inbox}
        due = self.workers_due(end)
        for worker in due:
            self.pool.send_step(worker, end, self._horizon(worker, start, end))
        for _worker in due:
            while (reply := self.pool.next_reply()) is None:
                pass
            self.observations += reply[1].observations
            for message in reply[1].sends:
                time, sender, receiver, _ = message
                if sender == PLATFORM and self._only_answers and (time, receiver) not in received:
                    raise Failure(
                        f"the platform sent to phone {receiver} other than in answer to its "
                        "message, but its role has only_answers set"
                    )
                if time < end:
                    self._send(message)
                else:
                    later = RankedTimeout(self.clock, time, TIMER)
                    later.callbacks.append(partial(self._send, message))

    def _horizon(self, worker: WorkerHandle, start: int, end: int) -> int:
        """The time to which `worker` may run ahead. A remote worker never does."""
        if not (self._only_answers and worker.process) or PLATFORM in worker.nodes:
            return 0
        if self._last_up[worker] >= start or self._last_down[worker] >= end:
            return 0
        if start <= self._changed_at:  # a platform that resumes now may answer an old message
            return 0
        return min(end + _MAX_SLOTS_AHEAD * self.spec.slot, self.end, self.clock.next_change())

    def _send(self, message: frames.Message, _: Event | None = None) -> None:
        time, sender, receiver, payload = message
        arrival = self.network.link(sender, receiver).send(time, payload)
        if arrival is not None:
            last = self._last_up if receiver == PLATFORM else self._last_down
            worker = self.hosts[sender or receiver]
            last[worker] = max(last[worker], arrival)
