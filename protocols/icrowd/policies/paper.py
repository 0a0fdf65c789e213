"""`paper`: the nested greedy search, and the greedy loops that it shares with the baselines.

Ties go to the lowest user, and then to the earliest cycle.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from protocols.icrowd.policies.base import Draft, Policy, Problem

Floats = NDArray[np.float64]

TIE = 1e-9
"""Scores this close, relative to their size, are equal: the order of a sum must not decide."""


class Paper(Policy):
    """The nested-loop greedy search of section 3.2.

    (5) is read as a price for each pair: its marginal cost if it is in the last solution, and else
    base plus bonus.
    """

    def assign(self, problem: Problem) -> Draft:
        if not problem.bonus:  # lines 10 and 11 of Algorithm 1
            draft = problem.draft()
            return by_user(draft, draft.gains)
        whole, last = problem.draft().price(0, 0), None
        prices = np.ones((problem.cycles, problem.users))
        while True:
            draft = by_pair(problem, prices, reserve=whole)
            if last is not None and not draft.beats(last):
                return last
            last, assigned = draft, draft.assigned.T
            prices = np.where(assigned & (assigned.sum(axis=0) > 1), problem.bonus, whole)


def by_user(draft: Draft, score: Callable[[], Floats]) -> Draft:
    """Recruit the user with the highest score for every cycle, until the goal says to stop."""
    while (scores := np.where(draft.recruited, 0, score())).max() > 0:
        user = first_best(scores)
        if draft.price(user) > draft.left or draft.meets_ratio:
            break
        draft.add(user)
    return draft


def by_pair(
    problem: Problem, prices: Floats, *, marginal: bool = False, reserve: float = 0
) -> Draft:
    """Algorithms 2 and 3: add the pair with the most gain for its price, by cycle and user.

    It stops when that pair is unaffordable, less than `reserve` is left, or Goal 2 is met. With
    `marginal`, a participant's further cycles are priced at the bonus alone.
    """
    draft = problem.draft()
    for user, cycle in _best_pairs(problem, draft, prices, marginal):
        if max(draft.price(user, cycle), reserve) > draft.left or draft.meets_ratio:
            break
        draft.add(user, cycle)
    return draft


def _best_pairs(
    problem: Problem, draft: Draft, prices: Floats, marginal: bool
) -> Iterator[tuple[int, int]]:
    """Line 14 of Algorithm 1. A pair changes one cycle's gains, so each cycle keeps its leader."""
    users, cycles, bonus = problem.users, problem.cycles, problem.bonus
    per_price = np.ascontiguousarray(1 / prices)
    leaders, tops = np.zeros(cycles, int), np.zeros(cycles)
    gains = np.empty_like(per_price)

    def rank(cycle: int) -> None:
        gains[cycle] = draft.gains(cycle)
        scores = gains[cycle] * per_price[cycle]
        leaders[cycle] = leader = first_best(scores)
        tops[cycle] = scores[leader]

    for cycle in range(cycles):
        rank(cycle)
    while (top := tops[tops.argmax()]) > 0:
        cycle = int(np.where(tops >= top * (1 - TIE), leaders, users).argmin())
        user = int(leaders[cycle])
        if marginal and not draft.recruited[user]:
            per_price[:, user] = 1 / bonus
            scores = gains[:, user] / bonus
            ahead = scores > tops * np.where(user < leaders, 1 - TIE, 1 + TIE)
            leaders[ahead], tops[ahead] = user, scores[ahead]
        yield user, cycle
        rank(cycle)


def first_best(scores: Floats) -> int:
    """The lowest id among those with the highest score."""
    top = float(scores[scores.argmax()])
    return int((scores >= top - abs(top) * TIE).argmax())
