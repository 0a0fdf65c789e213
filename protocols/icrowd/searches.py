"""The paper's nested search and its baselines.

Each gives an order of picks, and `Draft.follow` ends it as the goal requires. So any of them can
serve either goal. Ties go to the lowest user, and then to the earliest cycle.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from protocols.icrowd.bundles import by_bundle
from protocols.icrowd.draft import TIE, Draft, Pick, Task, first_best
from protocols.icrowd.forecast import Floats
from protocols.icrowd.max_min import by_least_probability


def by_pair(draft: Draft, prices: Floats, *, marginal: bool = False) -> Iterator[Pick]:
    """Line 14 of Algorithm 1: the user and cycle with the most gain for its price.

    With `marginal`, a participant's further cycles are priced at the bonus alone. A pick changes
    the gains of one cycle only, so each cycle keeps its leader.
    """
    forecast, bonus = draft.forecast, draft.task.bonus
    per_price = 1 / prices
    leaders, tops = np.zeros(forecast.cycles, int), np.zeros(forecast.cycles)
    gains = np.empty_like(per_price)

    def rank(cycle: int) -> None:
        gains[cycle] = forecast.by_cycle[cycle] @ draft.room[cycle]
        scores = gains[cycle] * per_price[cycle]
        leaders[cycle] = leader = first_best(scores)
        tops[cycle] = scores[leader]

    for cycle in range(forecast.cycles):
        rank(cycle)
    while (top := tops[tops.argmax()]) > 0:
        cycle = int(np.where(tops >= top * (1 - TIE), leaders, forecast.users).argmin())
        user = int(leaders[cycle])
        if marginal and not draft.recruited[user]:
            per_price[:, user] = 1 / bonus
            scores = gains[:, user] / bonus
            ahead = scores > tops * np.where(user < leaders, 1 - TIE, 1 + TIE)
            leaders[ahead], tops[ahead] = user, scores[ahead]
        yield user, cycle
        per_price[cycle, user] = 0
        rank(cycle)


def by_user(draft: Draft, score: Callable[[], Floats]) -> Iterator[Pick]:
    """The user with the highest score, in every cycle."""
    always = np.ones(draft.forecast.cycles, bool)
    while (scores := np.where(draft.recruited, 0, score())).max() > 0:
        yield first_best(scores), always


def _by_cell(draft: Draft) -> sparse.csc_array:
    """Users by cells, each weighted by the cycles that it stands for."""
    cycles = zip(draft.forecast.by_cycle, draft.forecast.weight, strict=True)
    return sparse.csc_array(sparse.hstack([matrix * n for matrix, n in cycles], format="csc"))


def paper(task: Task) -> Draft:
    """The nested-loop greedy search of section 3.2.

    (5) is read as a price for each pair: its marginal cost if it is in the last solution, and else
    base plus bonus.
    """
    if not task.bonus:  # lines 10 and 11 of Algorithm 1
        draft = Draft(task.merged)
        chances = _by_cell(draft)
        return draft.follow(by_user(draft, lambda: chances @ draft.room.ravel()))
    whole, last = task.base + task.bonus, None
    prices = np.ones((task.forecast.cycles, task.forecast.users))
    while True:
        draft = Draft(task)
        draft.follow(by_pair(draft, prices), reserve=whole)
        if last is not None and not draft.beats(last):
            return last
        last = draft
        prices = np.where(last.assigned & (last.paid_cycles() > 1), task.bonus, whole).astype(float)


def max_kcov(task: Task) -> Draft:
    """The pair that adds most coverage, whatever it costs."""
    draft = Draft(task)
    return draft.follow(by_pair(draft, np.ones(draft.assigned.shape)))


def max_utils(task: Task) -> Draft:
    """The pair that adds most coverage for what it adds to the cost."""
    if not task.bonus:  # a recruit's other cycles are free, so they all come next
        draft = Draft(task.merged)
        return draft.follow(by_user(draft, lambda: draft.forecast.gains(draft.room).max(axis=0)))
    draft = Draft(task)
    prices = np.full(draft.assigned.shape, float(task.base + task.bonus))
    return draft.follow(by_pair(draft, prices, marginal=True))


def max_enum(task: Task) -> Draft:
    """The new user and set of cycles that add most coverage for their cost."""
    if not task.bonus:
        return paper(task)
    draft = Draft(task)
    return draft.follow(pick for _, pick in by_bundle(draft))


def max_min(task: Task) -> Draft:
    """The user who most raises the worst cycle: its probability (6), or for Goal 1 its coverage."""
    draft = Draft(task.merged)
    if task.allowed is not None:
        return draft.follow(by_least_probability(draft, task.allowed))

    def least_coverage() -> Floats:
        gains, now = draft.forecast.gains(draft.room), draft.expected().sum(axis=1)
        # Gain elsewhere settles the many ties among users who leave the worst cycle as it is.
        overall = (gains * draft.forecast.weight[:, None]).sum(axis=0)
        scores: Floats = (gains + (now - now.min())[:, None]).min(axis=0) + 1e-6 * overall
        return scores

    return draft.follow(by_user(draft, least_coverage))


def max_com(task: Task) -> Draft:
    """The user whose cells are least likely to be covered, in sum, however seldom it is there."""
    draft = Draft(task.merged)
    seen = _by_cell(draft)
    seen.data[:] = np.repeat(draft.forecast.weight, [m.nnz for m in draft.forecast.by_cycle])
    return draft.follow(by_user(draft, lambda: seen @ draft.room.ravel()))


def max_cov(task: Task) -> Draft:
    """The user who has been at most towers."""
    draft = Draft(task.merged)
    visits = sum(draft.forecast.kinds[1:], draft.forecast.kinds[0])
    towers = np.bincount(visits.indices, minlength=draft.forecast.users).astype(float)
    return draft.follow(by_user(draft, lambda: towers))


SEARCHES = {
    search.__name__: search
    for search in (paper, max_enum, max_utils, max_kcov, max_min, max_com, max_cov)
}
