"""Finding the strategy that minimises expression (11).

A context that has value is a *level*, from 1 to L; level 0 is any other, or one not reported.
A phone's *option* k is the threshold rule (5) "sense in the best k levels", from 0 (never) to L.
A *strategy* is one option a phone. Everything is an integer, and scaled by the window's length.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Gains = tuple[tuple[int, ...], ...]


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
    """`all_strategies`, as positions in a flattened [option, phone] table."""
    return all_strategies(phones, options) * phones + np.arange(phones)[:, None]


class Search(ABC):
    """A way to minimise (11). `gains[phone][level]` is V times a report's value; `cap` is V U*.

    A window is the levels of its slots, oldest first, at one byte a phone.
    """

    def __init__(self, gains: Gains, cap: int) -> None:
        self._phones, self._options = len(gains), len(gains[0])
        self._senses = sensing_table(self._options - 1)
        self._cap = cap

    def reports(self, window: bytes) -> Integers:
        """[phone, option] is how many reports that option would have sent in the window."""
        reports: Integers = self._senses.take(self._levels(window), axis=0).sum(axis=0)
        return reports

    @abstractmethod
    def choose(self, queues: Sequence[int], window: bytes, previous: bytes) -> bytes:
        """The strategy to follow."""

    def _levels(self, window: bytes) -> NDArray[np.uint8]:
        return np.frombuffer(window, np.uint8).reshape(-1, self._phones)


def _slot_terms(gains: Gains, cap: int, levels: bytes) -> Integers:
    """One slot's part in (11): utility (1) by strategy, then reports by option and phone."""
    phones, options = len(gains), len(gains[0])
    reports = sensing_table(options - 1)[list(levels)].T
    worths = reports * [own[level] for own, level in zip(gains, levels, strict=True)]
    utility = np.minimum(worths.take(_positions(phones, options)).sum(axis=0), cap)
    return np.concatenate([utility, reports.ravel()])


_FEW_STRATEGIES = 1024


@lru_cache(maxsize=_FEW_STRATEGIES)
def _slot_table(gains: Gains, cap: int, levels: bytes) -> Integers:
    """`_slot_terms` as a table with a row for each strategy: each phone's report, then utility."""
    positions, terms = _positions(len(gains), len(gains[0])), _slot_terms(gains, cap, levels)
    count = positions.shape[1]
    return np.column_stack([terms[count:].take(positions).T, terms[:count]])


class Enumeration(Search):
    """Tries every strategy. A tie goes to the first, in which earlier phones sense least.

    With few strategies, a table of each one's sums makes (11) a single matrix product.
    """

    def __init__(self, gains: Gains, cap: int) -> None:
        super().__init__(gains, cap)
        self._strategies = all_strategies(self._phones, self._options).T.astype(np.uint8).tobytes()
        self._positions = _positions(self._phones, self._options)
        self._count = self._positions.shape[1]
        self._is_tabled = self._count <= _FEW_STRATEGIES
        self._terms = partial(_slot_table if self._is_tabled else _slot_terms, gains, cap)
        self._window = b""
        self._sums = np.zeros_like(self._terms(bytes(self._phones)))

    def choose(self, queues: Sequence[int], window: bytes, previous: bytes) -> bytes:
        self._move_to(window)
        if self._is_tabled:
            scores = self._sums.dot([*queues, -1])
        else:
            reports = self._sums[self._count :].reshape(self._options, self._phones)
            penalties = (reports * queues).take(self._positions).sum(axis=0)
            scores = penalties - self._sums[: self._count]
        start = int(scores.argmin()) * self._phones
        return self._strategies[start : start + self._phones]

    def _move_to(self, window: bytes) -> None:
        """Update the sums for a new window. It nearly always moves by one slot, so reuse them."""
        step, last = self._phones, self._window
        kept = window[:-step]
        if kept != last:
            if kept == last[step:]:
                self._sums -= self._terms(last[:step])
            else:
                self._sums[:] = 0
                kept = b""
        for at in range(len(kept), len(window), step):
            self._sums += self._terms(window[at : at + step])
        self._window = window


class LocalSearch(Search):
    """Local descent from the last strategy and from "nobody senses". It keeps the better result.

    Each step makes the best change to one phone's option. It stops when no change lowers the score,
    and no phone can sense less at the same score. The queue bound needs no more than that.
    """

    def __init__(self, gains: Gains, cap: int) -> None:
        super().__init__(gains, cap)
        self._ids = np.arange(self._phones)
        self._table = np.array(gains)[:, :, None] * self._senses  # [phone, level, option]

    def choose(self, queues: Sequence[int], window: bytes, previous: bytes) -> bytes:
        penalty = np.array(queues)[:, None] * self.reports(window)
        gains = self._table[self._ids, self._levels(window)].transpose(1, 2, 0).copy()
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
                lowest = change.argmin(axis=1)
                phone = int((lowest < choice).argmax())
                option = int(lowest[phone])
                if option == choice[phone]:
                    score = penalty[ids, choice].sum() - np.minimum(total, self._cap).sum()
                    return int(score), choice.tobytes()
            choice[phone] = option
