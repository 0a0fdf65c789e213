"""`max_enum`: the greedy choice of a new user together with a set of cycles."""

from collections.abc import Iterator

import numpy as np

from protocols.icrowd.forecast import Floats, Ints
from protocols.icrowd.partial_plan import PartialPlan, Pick
from protocols.icrowd.policies.base import Draft, Policy, Problem, instance_of
from protocols.icrowd.policies.paper import TIE, Paper, first_best

_SHORTLIST = 128


class MaxEnum(Policy):
    """Takes the new user and set of cycles that add most coverage for their cost."""

    def assign(self, problem: Problem) -> Draft:
        if not problem.bonus:
            return Paper(self.settings, self.random).assign(problem)
        plan = PartialPlan(instance_of(problem))
        return Draft(problem, plan.extend(pick for _, pick in by_bundle(plan)))


def by_bundle(plan: PartialPlan, weights: Floats | float = 1) -> Iterator[tuple[float, Pick]]:
    """Yield the highest gain for the price, and the affordable user and cycles that give it.

    A user's best cycles are a prefix of them in order of gain, so nothing is enumerated. Gains only
    fall, so a shortlist serves until its best is no better than the best left out. `weights` scales
    each cell's gain.
    """
    forecast = plan.forecast
    everyone = np.arange(forecast.users)
    while True:
        scores = _rates(plan, everyone, forecast.gains(plan.miss * weights).T).max(axis=1)
        if scores.max() <= 0:
            return
        order = np.argsort(-scores, kind="stable")
        listed = np.union1d(order[:_SHORTLIST], first_best(scores))
        left_out = scores[order[_SHORTLIST:]].max(initial=0)
        pairs, floor = forecast.pairs_of(listed), 0.0
        while True:
            gains = (pairs @ (plan.miss * weights).ravel()).reshape(len(listed), -1)
            rates = _rates(plan, listed, gains)
            scores = rates.max(axis=1)
            row = first_best(scores)
            if scores[row] <= floor:
                break
            cycles = np.ones(forecast.cycles, bool)
            if plan.problem.bonus:
                cycles[np.argsort(-gains[row], kind="stable")[first_best(rates[row]) + 1 :]] = False
            yield float(scores[row]), (int(listed[row]), cycles)
            floor = left_out * (1 + TIE)


def _rates(plan: PartialPlan, users: Ints, gains: Floats) -> Floats:
    """By user: the gain for the price of its best cycle, its best two, and so on.

    Without a bonus, the one bundle is all cycles.
    """
    problem = plan.problem
    if problem.bonus:
        totals = np.negative(gains, order="C")
        totals.sort(axis=1)
        totals.cumsum(axis=1, out=totals)
    else:
        totals = -gains.sum(axis=1, keepdims=True)
    prices = problem.base + problem.bonus * np.arange(1.0, totals.shape[1] + 1)
    totals *= np.where(prices <= problem.budget - plan.cost, -1 / prices, 0)
    totals[plan.recruited[users]] = 0
    return totals
