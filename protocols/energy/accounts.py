"""The judge's account of one phone: its tasks, when it learnt of them, and its readings."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from protocols.api import Situation
from protocols.energy.tasks import RequestTimes, Task

_NEVER = 1 << 63


class TakenReading(NamedTuple):
    time: int
    """The true time, whatever the phone's clock said."""
    sensors: int


@dataclass
class PhoneAccount:
    tasks: list[Task]
    slot: int
    learnt_at: dict[int, int] = field(default_factory=dict)
    taken: list[TakenReading] = field(default_factory=list)
    uploaded: int = 0
    """How many of `taken` have reached the platform. They come in order."""
    awaited: dict[int, int] = field(default_factory=dict)
    """By index in `taken`: the requests that its upload will deliver."""
    missed: set[tuple[int, int]] = field(default_factory=set)
    """The missed requests, as (task number, time)."""
    energy: float = 0.0
    baseline: float = 0.0
    running: bool = True
    _changes: deque[tuple[int, bool]] = field(default_factory=deque)
    _skew: int = 0
    _skewed_until: int = -1

    def on_change(self, time: int, situation: Situation[Any, Any]) -> None:
        if self._changes and self._changes[0][0] // self.slot < time // self.slot:
            self._changes.clear()
        self._changes.append((time, self.running))
        self.running = situation.present and not (situation.crashed or situation.paused)
        if self._skew != situation.skew:
            # A skew affects a phone until its slot count has caught up with the true time.
            ended = time + abs(self._skew) + 2 * self.slot
            self._skewed_until = max(self._skewed_until, ended if self._skew else -1)
            self._skew = situation.skew

    def reading_for(self, task: Task, request: RequestTimes) -> int | None:
        """The index in `taken` of the first reading that meets the request."""
        start = bisect_left(self.taken, ((request.first - 1) * self.slot,))
        for index in range(start, len(self.taken)):
            time, sensors = self.taken[index]
            if sensors & task.sensors == task.sensors and task.is_met(request.time, time):
                return index
        return None

    def cause_of_miss(self, task: Task, request: RequestTimes) -> str:
        """Why a request was missed, or `unmet` if no fault explains it. Call in its last slot."""
        deadline = request.last * self.slot
        if not next((was for time, was in self._changes if time > deadline), self.running):
            return "down"
        if self.learnt_at.get(task.number, _NEVER) > deadline:
            return "late"
        if self._skew or self._skewed_until >= request.first * self.slot:
            return "skew"
        return "unmet"
