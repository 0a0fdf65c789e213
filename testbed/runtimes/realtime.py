"""`realtime`: the same processes on the wall clock. Nobody waits for a slow one.

The run wakes each process when its work falls due, so machines need no common clock. What a
process sends enters its link when the reply comes in: the time that it took is really lost.
"""

import time
from typing import Any

from nodes.host import Observation
from protocols.api import SECOND, Protocol
from testbed.runtimes.base import Surroundings
from testbed.runtimes.distributed import Distributed
from testbed.runtimes.hub import LONGEST_WAIT

_MOST_LATE_SLOTS = 0.01


class Lag:
    """From when a step fell due to when its reply came, in emulated time."""

    def __init__(self, slot: int, slots: int) -> None:
        self._slot = slot
        self._slots = slots
        self._steps = self._total = self._worst = 0
        self._late_slots = self._counted_to = 0

    def add(self, due: int, answered: int) -> None:
        self._steps += 1
        self._total += answered - due
        self._worst = max(self._worst, answered - due)
        if answered - due > self._slot // 4:
            first = max(due // self._slot, self._counted_to)
            self._counted_to = min(answered // self._slot + 1, self._slots)
            self._late_slots += max(self._counted_to - first, 0)

    def figures(self, slots_done: int) -> dict[str, float]:
        return {
            "mean_seconds": self._total / max(self._steps, 1) / SECOND,
            "worst_seconds": self._worst / SECOND,
            "late_slots": min(self._late_slots / max(slots_done, 1), 1),
        }


class Realtime(Distributed):
    _lag: Lag | None = None

    def start(self, protocol: Protocol[Any, Any], surroundings: Surroundings) -> None:
        super().start(protocol, surroundings)
        self._end = protocol.slots * protocol.slot
        self._rate = (self.deployment.speed or 1) * SECOND

    def _now(self) -> int:
        return int((time.perf_counter() - self._epoch) * self._rate)

    def advance(self, until: int) -> list[Observation]:
        """The world runs on while a slow process finishes the slot; only the judge waits."""
        if self._lag is None:  # not in `start`, as the judge may take a while to prepare
            self._lag = Lag(self.scenario.run.slot, self.scenario.run.slots)
            self._epoch = time.perf_counter()
        clock, members = self.clock, self.crew.members
        while True:
            clock.run_to(min(self._now() + 1, self._end))
            for member in self.those_due(clock.now):
                self.crew.ask(member, clock.now)
            if clock.now >= until and not any(m.step and m.step.start < until for m in members):
                break
            wakes = [member.due for member in members if member.step is None]
            due = min(clock.next_due(), until if clock.now < until else self._end, *wakes)
            wait = (due - self._now()) / self._rate if clock.now < self._end else LONGEST_WAIT
            while reply := self.crew.next_reply(max(wait, 0)):
                (step, done), wait = reply, 0
                self._lag.add(step.start, now := self._now())
                clock.run_to(min(now + 1, self._end))
                self.observations += done.observations
                for _, sender, receiver, payload in done.sends:
                    self.network.link(sender, receiver).send(clock.now, payload)
        return self.observed_before(until)

    def add_to(self, summary: dict[str, Any]) -> None:
        super().add_to(summary)
        if self._lag is not None:
            lag = summary["lag"] = self._lag.figures(summary["slots"])
            if lag["late_slots"] > _MOST_LATE_SLOTS:
                summary["warnings"].append(
                    f"the processes ran over a quarter of a slot behind the clock in "
                    f"{lag['late_slots']:.0%} of the slots, so these results are not to be "
                    "trusted; lower --speed, or use --mode procs"
                )
