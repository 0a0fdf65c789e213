"""Greedy choice of a new user together with a set of cycles."""

from collections.abc import Iterator

import numpy as np

from protocols.icrowd.draft import TIE, Draft, Pick, first_best
from protocols.icrowd.forecast import Floats, Ints

_SHORTLIST = 128


def by_bundle(draft: Draft, urgency: Floats | float = 1) -> Iterator[tuple[float, Pick]]:
    """The affordable bundle with the most gain for its price, and that rate.

    A user's best cycles are a prefix of them in order of gain, so nothing is enumerated. Gains only
    fall, so a shortlist serves until its best is no better than the best left out. `urgency`
    weights each cell's gain.
    """
    forecast = draft.forecast
    everyone = np.arange(forecast.users)
    while True:
        scores = _rates(draft, everyone, forecast.gains(draft.room * urgency).T).max(axis=1)
        if scores.max() <= 0:
            return
        order = np.argsort(-scores, kind="stable")
        listed = np.union1d(order[:_SHORTLIST], first_best(scores))
        left_out = scores[order[_SHORTLIST:]].max(initial=0)
        pairs, floor = forecast.pairs_of(listed), 0.0
        while True:
            gains = (pairs @ (draft.room * urgency).ravel()).reshape(len(listed), -1)
            rates = _rates(draft, listed, gains)
            scores = rates.max(axis=1)
            row = first_best(scores)
            if scores[row] <= floor:
                break
            cycles = np.ones(forecast.cycles, bool)
            if draft.task.bonus:
                cycles[np.argsort(-gains[row], kind="stable")[first_best(rates[row]) + 1 :]] = False
            yield float(scores[row]), (int(listed[row]), cycles)
            floor = left_out * (1 + TIE)


def _rates(draft: Draft, users: Ints, gains: Floats) -> Floats:
    """By user: the gain for the price of its best cycle, its best two, and so on.

    Without a bonus, the one bundle is all cycles.
    """
    task = draft.task
    if task.bonus:
        totals = np.negative(gains, order="C")
        totals.sort(axis=1)
        totals.cumsum(axis=1, out=totals)
    else:
        totals = -gains.sum(axis=1, keepdims=True)
    prices = task.base + task.bonus * np.arange(1.0, totals.shape[1] + 1)
    totals *= np.where(prices <= task.budget - draft.cost, -1 / prices, 0)
    totals[draft.recruited[users]] = 0
    return totals
