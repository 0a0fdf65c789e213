"""`paper`: the nested greedy search, and the orders of picks that it shares with the baselines.

`PartialPlan.extend` ends an order as the goal requires. Ties go to the lowest user, and then to the
earliest cycle.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from protocols.icrowd.forecast import Floats
from protocols.icrowd.partial_plan import TIE, PartialPlan, Pick, Problem, first_best


def by_pair(plan: PartialPlan, prices: Floats, *, marginal: bool = False) -> Iterator[Pick]:
    """Line 14 of Algorithm 1: the user and cycle with the most gain for its price.

    With `marginal`, a participant's further cycles are priced at the bonus alone. A pick changes
    the gains of one cycle only, so each cycle keeps its leader.
    """
    forecast, bonus = plan.forecast, plan.problem.bonus
    per_price = 1 / prices
    leaders, tops = np.zeros(forecast.cycles, int), np.zeros(forecast.cycles)
    gains = np.empty_like(per_price)

    def rank(cycle: int) -> None:
        gains[cycle] = forecast.by_cycle[cycle] @ plan.miss[cycle]
        scores = gains[cycle] * per_price[cycle]
        leaders[cycle] = leader = first_best(scores)
        tops[cycle] = scores[leader]

    for cycle in range(forecast.cycles):
        rank(cycle)
    while (top := tops[tops.argmax()]) > 0:
        cycle = int(np.where(tops >= top * (1 - TIE), leaders, forecast.users).argmin())
        user = int(leaders[cycle])
        if marginal and not plan.recruited[user]:
            per_price[:, user] = 1 / bonus
            scores = gains[:, user] / bonus
            ahead = scores > tops * np.where(user < leaders, 1 - TIE, 1 + TIE)
            leaders[ahead], tops[ahead] = user, scores[ahead]
        yield user, cycle
        per_price[cycle, user] = 0
        rank(cycle)


def by_user(plan: PartialPlan, score: Callable[[], Floats]) -> Iterator[Pick]:
    """The user with the highest score, in every cycle."""
    always = np.ones(plan.forecast.cycles, bool)
    while (scores := np.where(plan.recruited, 0, score())).max() > 0:
        yield first_best(scores), always


def weighted_chances(plan: PartialPlan) -> sparse.csc_array:
    """The chances as users by cells, each weighted by the number of cycles that it represents."""
    cycles = zip(plan.forecast.by_cycle, plan.forecast.weight, strict=True)
    return sparse.csc_array(sparse.hstack([matrix * n for matrix, n in cycles], format="csc"))


def paper(problem: Problem) -> PartialPlan:
    """The nested-loop greedy search of section 3.2.

    (5) is read as a price for each pair: its marginal cost if it is in the last solution, and else
    base plus bonus.
    """
    if not problem.bonus:  # lines 10 and 11 of Algorithm 1
        plan = PartialPlan(problem.merged)
        chances = weighted_chances(plan)
        return plan.extend(by_user(plan, lambda: chances @ plan.miss.ravel()))
    whole, last = problem.base + problem.bonus, None
    prices = np.ones((problem.forecast.cycles, problem.forecast.users))
    while True:
        plan = PartialPlan(problem)
        plan.extend(by_pair(plan, prices), reserve=whole)
        if last is not None and not plan.beats(last):
            return last
        last = plan
        at_bonus = last.assigned & (last.paid_cycles() > 1)
        prices = np.where(at_bonus, problem.bonus, whole).astype(float)
