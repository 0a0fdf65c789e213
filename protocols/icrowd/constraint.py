"""The probability (6) that enough towers are covered: the tail of a Poisson-binomial count.

Misses are counted rather than covered towers. Few are allowed, which keeps the count short, and
a chance of failure of 1e-8 keeps its digits.
"""

from collections.abc import Iterator

import numpy as np

from protocols.icrowd.forecast import Floats, Ints

TINY = 1e-250
"""A probability below this counts as 0, since dividing by it could overflow."""


def _counts(miss: Floats, allowed: int) -> Iterator[Floats]:
    """Yield the distribution of misses (0 to `allowed`, and more) before each tower and at the end.

    `miss` has a row for each case and a column for each tower. One array is changed in place.
    """
    counts = np.zeros((allowed + 2, len(miss)))
    counts[0] = 1
    within, shifted = counts[:-1], counts[1:]
    yield counts
    for chance in np.ascontiguousarray(miss.T):
        moved = within * chance
        within -= moved
        shifted += moved
        yield counts


def tails(miss: Floats, allowed: int) -> tuple[Floats, Floats]:
    """For each row: the chance of at most `allowed` misses, which is (6), and that of more."""
    *_, counts = _counts(miss, allowed)
    return counts[:-1].sum(axis=0), counts[-1]


def tail_slopes(miss: Floats, allowed: int) -> tuple[Floats, Floats, Floats]:
    """`tails`, and the slope of (6) in each tower: the chance that this tower decides it."""
    rows = len(miss)
    both_ways = np.stack([c.copy() for c in _counts(np.vstack([miss, miss[:, ::-1]]), allowed)])
    before, after = both_ways[:-1, :-1, :rows], both_ways[-2::-1, -2::-1, rows:]
    counts = both_ways[-1, :, :rows]
    return counts[:-1].sum(axis=0), counts[-1], (before * after).sum(axis=1).T


def assured(miss: Floats, risk: float) -> Ints:
    """For each row: the most towers that are covered with probability at least 1 - `risk`."""
    *_, counts = _counts(miss, miss.shape[1] - 1)
    at_least = np.cumsum(counts[:0:-1], axis=0)  # of all misses, of all but one, ...
    towers: Ints = (at_least <= risk).sum(axis=0)
    return towers
