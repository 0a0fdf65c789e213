"""The paper's baselines that need only the public interface. Each can serve either goal."""

import numpy as np

from protocols.icrowd.policies.base import Draft, Policy, Problem
from protocols.icrowd.policies.paper import by_pair, by_user


class MaxKCov(Policy):
    """Takes the pair that adds most coverage, whatever it costs."""

    def assign(self, problem: Problem) -> Draft:
        return by_pair(problem, np.ones((problem.cycles, problem.users)))


class MaxCov(Policy):
    """Takes the user who has been at most towers."""

    def assign(self, problem: Problem) -> Draft:
        visits = sum(map(problem.chances, range(1, problem.cycles)), problem.chances(0))
        towers = np.bincount(visits.indices, minlength=problem.users).astype(float)
        return by_user(problem.draft(), lambda: towers)
