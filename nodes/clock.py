"""Emulated time, in integer nanoseconds, and the order of things that happen at one instant.

SimPy breaks ties by priority and then by order of creation. Creation order depends on which nodes
share a process, so everything is scheduled with one of the ranks below as its priority. A message
takes at least a nanosecond, so nodes cannot affect each other within an instant.
"""

from collections.abc import Callable, Generator
from heapq import heappop, heappush
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from simpy import Environment, Event

# Rank 0 is SimPy's own: the start of a process, and the end of `run(until=...)`.
FAULT = 1
SETTLE = 2
START = 3
MESSAGE = 4  # plus the sender's id
TIMER = 1 << 28
SLOT = TIMER + 1

NEVER = 1 << 63

Steps = Generator[Event, Any, None]


class Clock(Environment):
    """An environment whose time stays an integer, and whose priorities are ranks."""

    if TYPE_CHECKING:
        now: int
    else:
        now = property(attrgetter("_now"))  # the same, without a Python call
    schedule: Callable[[Event, int, int], None]  # type: ignore[assignment]

    def __init__(self, start: int = 0) -> None:
        super().__init__(start)
        self._changes: list[int] = []

    def next_change(self) -> int:
        """The time of the next `Change` that is not yet past."""
        changes = self._changes
        while changes and changes[0] < self.now:
            heappop(changes)
        return changes[0] if changes else NEVER

    def run_to(self, until: int) -> None:
        """Run all that happens before `until`, which unlike in `run` may be the present."""
        queue = self._queue
        while queue and queue[0][0] < until:
            self.step()
        self._now = until

    def next_due(self) -> int:
        """The time of the next event that anything still waits for."""
        queue = self._queue
        while queue and not queue[0][3].callbacks:
            heappop(queue)
        return int(queue[0][0]) if queue else NEVER


class Moment(Event):
    """A timeout that ends at `time`, in its `rank`."""

    def __init__(self, clock: Clock, time: int, rank: int) -> None:
        super().__init__(clock)
        self._ok = True
        self._value = None
        clock.schedule(self, rank, time - clock.now)


class Change(Moment):
    """A moment at which the world changes under the nodes. No lockstep window may span one."""

    def __init__(self, clock: Clock, time: int) -> None:
        super().__init__(clock, time, FAULT)
        clock.next_change()  # forgets those that are past
        heappush(clock._changes, time)
