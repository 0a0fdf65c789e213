"""Emulated time, in integer nanoseconds, and the order of things that happen at one instant.

SimPy breaks ties by priority and then by order of creation. Creation order depends on which nodes
share a process, so everything is scheduled with one of the ranks below as its priority. A message
takes at least a nanosecond, so nodes cannot affect each other within an instant.
"""

from collections.abc import Callable, Generator
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

from simpy import Environment, Event, Process

# Rank 0 is SimPy's own: the start of a process.
FAULT = 1
SETTLE = 2
START = 3
MESSAGE = 4  # plus the sender's id
TIMER = 1 << 28
SLOT = TIMER + 1

NEVER = 1 << 63

_LEAST_BATCH = 10_000

Steps = Generator[Event, Any, None]

Call = tuple[Any, ...]
"""Its time, rank and number; a function, which is given the whole call; and its arguments.

One whose first argument has become false is no longer waited for.
"""


class Clock(Environment):
    """An environment whose time stays an integer, and whose priorities are ranks.

    Messages and timers are too many to be events. Each is a bare `Call` in SimPy's own heap, so
    the clock is driven by `run_to`, and never by `run` or `step`.
    """

    now: int = 0  # a plain attribute, where SimPy has a property
    _now = property(attrgetter("now"), lambda self, time: setattr(self, "now", time))
    schedule: Callable[[Event, int, int], None]  # type: ignore[assignment]

    def __init__(self, start: int = 0) -> None:
        super().__init__(start)
        self.heap: list[Call] = self._queue
        self._batch: list[Call] = []
        """Taken from a large heap all at once, latest first: sorting costs less than popping."""
        self.numbers = self._eid
        self._changes: list[int] = []

    def next_change(self) -> int:
        """The time of the next `Change` that is not yet past."""
        changes = self._changes
        while changes and changes[0] < self.now:
            heappop(changes)
        return changes[0] if changes else NEVER

    def run_to(self, until: int) -> None:
        """Run all that happens before `until`, which may be the present."""
        heap, batch = self.heap, self._batch
        while True:
            if batch and not (heap and heap[0] < batch[-1]):
                if batch[-1][0] >= until:
                    break
                call = batch.pop()
            elif not heap or heap[0][0] >= until:
                break
            elif _LEAST_BATCH < len(heap) > len(batch):
                batch += heap
                heap.clear()
                batch.sort(reverse=True)
                continue
            else:
                call = heappop(heap)
            self.now = call[0]
            if len(call) > 4:
                call[3](call)
                continue
            event = call[3]
            callbacks, event.callbacks = event.callbacks, None
            for callback in callbacks:
                callback(event)
            if not event._ok:  # a process has raised
                raise event._value
        self.now = until

    def next_due(self) -> int:
        """The time of the next event or call that anything still waits for."""
        heap, batch = self.heap, self._batch
        while heap and not _is_awaited(heap[0]):
            heappop(heap)
        while batch and not _is_awaited(batch[-1]):
            batch.pop()
        return int(min(heap[0][0] if heap else NEVER, batch[-1][0] if batch else NEVER))


def _is_awaited(call: Call) -> bool:
    return bool(call[4] if len(call) > 4 else call[3].callbacks)


class LeanProcess(Process):
    """For one that wakes in every slot. It takes no values or interrupts, and nothing joins it."""

    def _resume(self, event: Event) -> None:
        for awaited in self._generator:
            awaited.callbacks.append(self._resume)
            return


class RankedTimeout(Event):
    """A timeout that ends at `time`, in its `rank`."""

    _ok = True
    _value = None

    def __init__(self, clock: Clock, time: int, rank: int) -> None:
        self.env = clock
        self.callbacks = []
        heappush(clock.heap, (time, rank, next(clock.numbers), self))


class Change(RankedTimeout):
    """A moment at which the world changes under the nodes. No lockstep window may span one."""

    def __init__(self, clock: Clock, time: int) -> None:
        super().__init__(clock, time, FAULT)
        clock.next_change()  # forgets those that are past
        heappush(clock._changes, time)
