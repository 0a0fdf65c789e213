"""Finding the strategy that minimises expression (11).

A context that has value is a *level*, from 1 to L; level 0 is any other, or one not reported.
A phone's *option* k is the threshold rule (5) "sense in the best k levels", from 0 (never) to L.
A *strategy* is one option a phone. Everything is an integer, and scaled by the window's length.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


@lru_cache
def sensing_table(levels: int) -> Integers:
    """[level, option] is 1 where that option senses at that level."""
    steps = np.arange(levels + 1)
    return (steps[:, None] > levels - steps[None, :]).astype(np.int64)


@lru_cache(maxsize=16)
def all_strategies(phones: int, options: int) -> Integers:
    """[phone, m] is the phone's option in strategy m. They are in lexicographic order."""
    return np.indices((options,) * phones, dtype=np.int64).reshape(phones, -1)


@lru_cache(maxsize=16)
def _positions(phones: int, options: int) -> Integers:
    """`all_strategies`, as positions in a flattened [phone, option] table."""
    return all_strategies(phones, options) + options * np.arange(phones)[:, None]


class Search(ABC):
    """`gains[phone, level]` is V times the worth of that report, and `cap` is V times U*.

    A window is the levels of its slots, oldest first, at one byte a phone.
    """

    def __init__(self, gains: Integers, cap: int) -> None:
        self._phones, self._options = gains.shape
        self._ids = np.arange(self._phones)
        self._senses = sensing_table(self._options - 1)
        self._gains = gains[:, :, None] * self._senses  # [phone, level, option]
        self._cap = cap

    def reports(self, window: bytes) -> Integers:
        """[phone, option] is how many reports that option would have sent in the window."""
        reports: Integers = self._senses.take(self._levels(window), axis=0).sum(axis=0)
        return reports

    @abstractmethod
    def choose(self, penalty: Integers, window: bytes, previous: bytes) -> bytes:
        """The strategy, given `penalty[phone, option]`: the phone's queue times its reports."""

    def _levels(self, window: bytes) -> NDArray[np.uint8]:
        return np.frombuffer(window, np.uint8).reshape(-1, self._phones)


class Enumeration(Search):
    """Tries every strategy. Of equals it takes the first, in which earlier phones sense least."""

    _window = b""
    _utility: Integers | int = 0

    def choose(self, penalty: Integers, window: bytes, previous: bytes) -> bytes:
        best = (self._by_strategy(penalty) - self._window_utility(window)).argmin()
        return bytes(all_strategies(self._phones, self._options)[:, best].tolist())

    def _window_utility(self, window: bytes) -> Integers | int:
        """The window nearly always moves on by one slot, so the last sum is reused."""
        step, last = self._phones, self._window
        older, newest = window[:-step], window[-step:]
        if older == last:
            self._utility += self._slot_utility(newest)
        elif older == last[step:]:
            self._utility += self._slot_utility(newest) - self._slot_utility(last[:step])
        else:
            slots = range(0, len(window), step)
            self._utility = sum(self._slot_utility(window[at : at + step]) for at in slots)
        self._window = window
        return self._utility

    def _slot_utility(self, levels: bytes) -> Integers:
        """Equation (1) for one slot, under each strategy."""
        gains = self._gains[self._ids, np.frombuffer(levels, np.uint8)]
        return np.minimum(self._by_strategy(gains), self._cap)

    def _by_strategy(self, table: Integers) -> Integers:
        total: Integers = table.take(_positions(self._phones, self._options)).sum(axis=0)
        return total


class LocalSearch(Search):
    """Descends from the last strategy, and from silence, and keeps the better end.

    Each step makes the best change to one phone's option. It stops only where no phone gains by
    changing, nor loses nothing by sensing less, which is all that the queue bound needs.
    """

    def choose(self, penalty: Integers, window: bytes, previous: bytes) -> bytes:
        gains = self._gains[self._ids, self._levels(window)].transpose(1, 2, 0).copy()
        starts = {previous, bytes(self._phones)}
        return min(self._descend(penalty, gains, start) for start in starts)[1]

    def _descend(self, penalty: Integers, gains: Integers, start: bytes) -> tuple[int, bytes]:
        """`gains` is [phone, option, slot]. Returns the score and the strategy reached."""
        ids, choice = self._ids, np.frombuffer(start, np.uint8).copy()
        while True:
            own = gains[ids, choice]
            total = own.sum(axis=0)
            utility = np.minimum((total - own)[:, None, :] + gains, self._cap).sum(axis=2)
            scores = penalty - utility
            change = scores - scores[ids, choice][:, None]
            phone, option = divmod(int(change.argmin()), self._options)
            if change[phone, option] == 0:
                quietest = change.argmin(axis=1)
                phone = int((quietest < choice).argmax())
                option = int(quietest[phone])
                if option == choice[phone]:
                    score = penalty[ids, choice].sum() - np.minimum(total, self._cap).sum()
                    return int(score), choice.tobytes()
            choice[phone] = option
