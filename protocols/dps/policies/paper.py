"""`paper`: the greedy selection of Algorithm 1, by efficiency."""

from collections.abc import Iterator

import numpy as np

from protocols.dps.selection import Selection


def most_efficient(selection: Selection) -> Iterator[int]:
    """Yield the most efficient candidate in each round, without recomputing every efficiency.

    An old efficiency is no bound on the present one, since the root in (9) makes efficiencies grow.
    But a gain under that root only shrinks. So old gains under the present norms do give bounds,
    and once the highest bound is up to date it is the highest efficiency.
    """
    waiting = np.flatnonzero(~selection.taken)
    gains = selection.gains(waiting.tolist())
    while True:
        bounds = selection.efficiencies(gains, prices := selection.prices[waiting])
        kept = (bounds > 0) & (prices <= selection.highest_price) & ~selection.taken[waiting]
        waiting, gains = waiting[kept], gains[kept]
        bounds, prices = bounds[kept], prices[kept]
        if not len(waiting):
            return
        order = np.argsort(-bounds, kind="stable")
        fresh, done = np.zeros(len(waiting), bool), 0
        while not fresh[best := bounds.argmax()]:
            rows = order[done : (done := done + 4 + done // 2)]
            gains[rows] = selection.gains(waiting[rows].tolist())
            bounds[rows] = selection.efficiencies(gains[rows], prices[rows])
            fresh[rows] = True
        if bounds[best] > 0:
            yield int(waiting[best])
