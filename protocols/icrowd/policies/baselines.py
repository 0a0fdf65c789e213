"""The paper's baselines. Each is an order of picks, and so can serve either goal."""

import numpy as np

from protocols.icrowd.forecast import Floats
from protocols.icrowd.partial_plan import PartialPlan, Problem
from protocols.icrowd.policies.bundles import by_bundle
from protocols.icrowd.policies.max_min import by_least_probability
from protocols.icrowd.policies.paper import by_pair, by_user, paper, weighted_chances


def max_kcov(problem: Problem) -> PartialPlan:
    """The pair that adds most coverage, whatever it costs."""
    plan = PartialPlan(problem)
    return plan.extend(by_pair(plan, np.ones(plan.assigned.shape)))


def max_utils(problem: Problem) -> PartialPlan:
    """The pair that adds most coverage for what it adds to the cost."""
    if not problem.bonus:  # a recruit's other cycles are free, so they all come next
        plan = PartialPlan(problem.merged)
        return plan.extend(by_user(plan, lambda: plan.forecast.gains(plan.miss).max(axis=0)))
    plan = PartialPlan(problem)
    prices = np.full(plan.assigned.shape, float(problem.base + problem.bonus))
    return plan.extend(by_pair(plan, prices, marginal=True))


def max_enum(problem: Problem) -> PartialPlan:
    """The new user and set of cycles that add most coverage for their cost."""
    if not problem.bonus:
        return paper(problem)
    plan = PartialPlan(problem)
    return plan.extend(pick for _, pick in by_bundle(plan))


def max_min(problem: Problem) -> PartialPlan:
    """The user who most raises the worst cycle: its probability (6), or for Goal 1 its coverage."""
    plan = PartialPlan(problem.merged)
    if problem.allowed is not None:
        return plan.extend(by_least_probability(plan, problem.allowed))

    def least_coverage() -> Floats:
        gains, now = plan.forecast.gains(plan.miss), plan.expected().sum(axis=1)
        # Gain elsewhere settles the many ties among users who leave the worst cycle as it is.
        overall = (gains * plan.forecast.weight[:, None]).sum(axis=0)
        scores: Floats = (gains + (now - now.min())[:, None]).min(axis=0) + 1e-6 * overall
        return scores

    return plan.extend(by_user(plan, least_coverage))


def max_com(problem: Problem) -> PartialPlan:
    """The user whose cells are least likely to be covered, in sum, however seldom it is there."""
    plan = PartialPlan(problem.merged)
    seen = weighted_chances(plan)
    seen.data[:] = np.repeat(plan.forecast.weight, [m.nnz for m in plan.forecast.by_cycle])
    return plan.extend(by_user(plan, lambda: seen @ plan.miss.ravel()))


def max_cov(problem: Problem) -> PartialPlan:
    """The user who has been at most towers."""
    plan = PartialPlan(problem.merged)
    visits = sum(plan.forecast.kinds[1:], plan.forecast.kinds[0])
    towers = np.bincount(visits.indices, minlength=plan.forecast.users).astype(float)
    return plan.extend(by_user(plan, lambda: towers))


SEARCHES = {
    search.__name__: search
    for search in (paper, max_enum, max_utils, max_kcov, max_min, max_com, max_cov)
}
