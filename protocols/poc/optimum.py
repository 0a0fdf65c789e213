"""The fluid optimum: the most profit a slot, were requests and time to flow at their mean rates."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from protocols.poc.constants import Constants


def fluid_optimum(
    constants: Constants, rates: Sequence[float], phones: Sequence[tuple[float, float]]
) -> float:
    """Solve (8) under (29) and (30), as an LP in the seconds that each phone gives each type.

    `phones` gives each one's mean offer a slot, and the share of the slots that it was there.
    """
    import numpy as np
    from scipy import sparse
    from scipy.optimize import linprog

    alike = Counter(phones)  # equal phones act as one
    sizes = np.array(list(alike.values()))
    offers, shares = np.array(list(alike)).T * sizes
    alpha, beta = np.array(constants.alpha, float), np.array(constants.beta, float)
    types, groups = len(alpha), len(sizes)
    each_type = sparse.kron(np.ones((1, groups)), sparse.eye_array(types))
    each_group = sparse.kron(sparse.eye_array(groups), np.ones((1, types)))
    limits: Any = sparse.vstack([each_type, each_group])
    solution = linprog(
        np.tile(float(constants.k) - alpha * beta, groups),
        A_ub=limits,
        b_ub=np.concatenate([np.array(rates) / alpha, offers]),
        bounds=[(0, most) for most in np.repeat(shares * constants.p_max, types)],
        method="highs-ds",
    )
    if solution.fun is None:
        raise ArithmeticError(f"the fluid optimum could not be found: {solution.message}")
    return abs(float(solution.fun))
