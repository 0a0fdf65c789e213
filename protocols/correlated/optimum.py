"""The optimum: the best time-average utility of any distributed schedule, problem (3)-(4)."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from protocols.correlated.constants import Constants
from protocols.correlated.policies.paper import all_strategies, sensing_table
from protocols.correlated.settings import PhoneSettings

MAX_STRATEGIES = 100_000
"""The LP has a column for each strategy. With the paper's contexts this allows ten phones."""


class _Member(NamedTuple):
    budget: float
    worths: tuple[float, ...]  # of a report, by level
    chances: tuple[float, ...]  # by level


def _members(phones: Sequence[PhoneSettings], constants: Constants) -> tuple[_Member, ...]:
    """The LP's input for each phone. It is sorted, so that equal regions share one cached LP."""
    members = []
    for phone in phones:
        chances = [0.0] * (constants.levels + 1)
        for context, weight in enumerate(phone.context):
            chances[constants.level_of[context]] += weight / sum(phone.context)
        worths = tuple(phone.trust * value for value in constants.level_values)
        members.append(_Member(phone.budget, worths, tuple(chances)))
    return tuple(sorted(members))


def optimum(phones: Sequence[PhoneSettings], constants: Constants) -> float:
    members = _members(phones, constants)
    return _best_mixture(members, constants.settings.saturation) if members else 0.0


def upper_bound(phones: Sequence[PhoneSettings], constants: Constants) -> float:
    """Each phone spends its budget on its best contexts, and only the mean is capped (Jensen)."""
    total, cap = 0.0, constants.settings.saturation
    for budget, worths, chances in _members(phones, constants):
        for worth, chance in zip(reversed(worths), reversed(chances), strict=True):
            spent = min(chance, budget)
            total += spent * min(worth, cap)
            budget -= spent
    return min(total, cap)


@lru_cache(maxsize=4096)
def _best_mixture(members: tuple[_Member, ...], saturation: float) -> float:
    """Solve the LP for the best mixture of threshold strategies."""
    from scipy.optimize import linprog  # slow to import, and of no use to a phone

    options = len(members[0].worths)
    senses = sensing_table(options - 1)
    strategies = all_strategies(len(members), options)

    # Equation (1) for each combination of reported levels. Then, a phone at a time, take the
    # mean over its level under each option; a level that is not sensed counts as level 0.
    worths = (np.array(member.worths) for member in members)
    utility = np.minimum(reduce(np.add.outer, worths), saturation)
    costs = []
    for member, its_options in zip(members, strategies, strict=True):
        reported = np.array(member.chances)[:, None] * senses  # [level, option]
        costs.append(reported.sum(axis=0)[its_options])
        reported[0] = 1 - reported.sum(axis=0)
        utility = np.tensordot(utility, reported, axes=(0, 0))

    scale = float(utility.max())
    if scale == 0:
        return 0.0
    solution = linprog(
        -utility.ravel() / scale,
        A_ub=np.array([*costs, np.ones(utility.size)]),  # any weight left over goes to silence
        b_ub=[*(member.budget for member in members), 1],
        method="highs-ds",
    )
    if solution.fun is None:
        raise RuntimeError(f"the optimum's LP was not solved: {solution.message}")
    return round(abs(solution.fun) * scale, 10)
