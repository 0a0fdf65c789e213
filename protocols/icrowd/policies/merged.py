"""The paper's baselines that score users on merged cycles, which is several times faster."""

import numpy as np

from protocols.icrowd.forecast import Floats
from protocols.icrowd.partial_plan import PartialPlan
from protocols.icrowd.policies.base import Draft, Policy, Problem, instance_of
from protocols.icrowd.policies.max_min import by_least_probability
from protocols.icrowd.policies.paper import by_pair, by_user


class MaxUtils(Policy):
    """Takes the pair that adds most coverage for what it adds to the cost."""

    def assign(self, problem: Problem) -> Draft:
        if problem.bonus:
            prices = np.full((problem.cycles, problem.users), problem.base + problem.bonus)
            return by_pair(problem, prices, marginal=True)
        # A recruit's other cycles are free, so they all come next.
        plan = PartialPlan(instance_of(problem).merged)
        return by_user(Draft(problem, plan), lambda: plan.forecast.gains(plan.miss).max(axis=0))


class MaxMin(Policy):
    """Takes the user who most raises the worst cycle: its (6), or for Goal 1 its coverage."""

    def assign(self, problem: Problem) -> Draft:
        plan = PartialPlan(instance_of(problem).merged)
        if (allowed := plan.problem.allowed) is not None:
            return Draft(problem, plan.extend(by_least_probability(plan, allowed)))

        def least_coverage() -> Floats:
            gains, now = plan.forecast.gains(plan.miss), plan.expected().sum(axis=1)
            # Gain elsewhere settles the many ties among users who leave the worst cycle as it is.
            overall = (gains * plan.forecast.weight[:, None]).sum(axis=0)
            scores: Floats = (gains + (now - now.min())[:, None]).min(axis=0) + 1e-6 * overall
            return scores

        return by_user(Draft(problem, plan), least_coverage)


class MaxCom(Policy):
    """Takes the user whose cells are least likely to be covered, however seldom it is there."""

    def assign(self, problem: Problem) -> Draft:
        plan = PartialPlan(instance_of(problem).merged)
        seen = plan.forecast.weighted.copy()
        seen.data[:] = np.repeat(plan.forecast.weight, [m.nnz for m in plan.forecast.by_cycle])
        return by_user(Draft(problem, plan), lambda: seen @ plan.miss.ravel())
