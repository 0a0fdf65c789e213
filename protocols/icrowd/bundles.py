"""Greedy choice of a user together with a set of cycles."""

from collections.abc import Callable, Iterator

import numpy as np

from protocols.icrowd.draft import TIE, Draft, Pick, first_best
from protocols.icrowd.forecast import Floats, Ints

_SHORTLIST = 128


def by_bundle(draft: Draft, worth: Callable[[], Floats], *, top_up: bool) -> Iterator[Pick]:
    """The affordable bundle with the most gain for its price. `worth()` is a reading's, by cell.

    A user's best cycles are a prefix of them in order of gain, so nothing is enumerated. Gains only
    fall, so a shortlist serves until its best is no better than the best left out. With `top_up`,
    participants may be given more cycles.
    """
    forecast = draft.forecast
    everyone = np.arange(forecast.users)
    while True:
        values = worth()
        scores = _ratios(draft, everyone, forecast.gains(values).T, top_up).max(axis=1)
        if scores.max() <= 0:
            return
        order = np.argsort(-scores, kind="stable")
        listed = np.union1d(order[:_SHORTLIST], first_best(scores))
        left_out = scores[order[_SHORTLIST:]].max(initial=0)
        pairs = forecast.by_pair[(listed[:, None] * forecast.cycles + range(forecast.cycles)).ravel()]
        fresh = True
        while True:
            gains = (pairs @ values.ravel()).reshape(len(listed), -1)
            ratios = _ratios(draft, listed, gains, top_up)
            scores = ratios.max(axis=1)
            row = first_best(scores)
            if not fresh and scores[row] <= left_out * (1 + TIE):
                break
            user, cycles = int(listed[row]), np.ones(forecast.cycles, bool)
            if draft.task.bonus:
                cycles[np.argsort(-gains[row], kind="stable")[first_best(ratios[row]) + 1 :]] = False
            yield user, cycles
            values, fresh = worth(), False


def _ratios(draft: Draft, users: Ints, gains: Floats, top_up: bool) -> Floats:
    """By user: the gain for the price of its best cycle, its best two, and so on.

    It clears the `gains` that are not on offer. Without a bonus the one bundle is all cycles.
    """
    task, recruited = draft.task, draft.recruited[users]
    gains[draft.assigned[:, users].T if top_up else recruited] = 0
    if task.bonus:
        totals = np.cumsum(np.sort(gains, axis=1)[:, ::-1], axis=1)
        sizes = np.arange(1.0, gains.shape[1] + 1)
        prices = np.where(recruited, 0, task.base)[:, None] + task.bonus * sizes
    else:
        totals, prices = gains.sum(axis=1, keepdims=True), np.array([float(task.base)])
    totals /= prices
    totals *= prices <= task.budget - draft.cost
    return totals
