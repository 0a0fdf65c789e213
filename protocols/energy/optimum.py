"""The optimum and its lower bound: ILP-MEMS, (8) and (9), and its LP relaxation.

For single sensors it is ILP-SMESS, (5). There is one variable for each set of sensors and instant,
which says that all of the set are read then. The paper has one for each request too, but they would
all be equal.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from protocols.energy.schedule import (
    Need,
    Readings,
    Solution,
    by_sensors,
    independent_parts,
    joined,
    merged,
)
from protocols.energy.tasks import sensors_in

_NOT_ZERO = 1e-6  # above the solver's tolerance, and below one over the widest window


class _Program:
    """Minimise `costs @ x`, subject to `matrix @ x >= lower` and 0 <= x <= 1."""

    def __init__(self, needs: Sequence[Need], energies: Sequence[float]) -> None:
        columns: dict[tuple[int, int], int] = {}
        entries = [
            (row, columns.setdefault((sensors, instant), len(columns)), 1)
            for row, (sensors, first, last) in enumerate(needs)
            for instant in range(first, last + 1)
        ]
        rows = len(needs)
        for (sensors, instant), column in list(columns.items()):
            for sensor in sensors_in(sensors) if sensors.bit_count() > 1 else ():
                single = columns.setdefault((1 << sensor, instant), len(columns))
                entries += [(rows, single, 1), (rows, column, -1)]
                rows += 1
        row, place, value = np.array(entries).T
        self.matrix: Any = sparse.csr_array((value, (row, place)), (rows, len(columns)), float)
        self.lower = (np.arange(rows) < len(needs)).astype(float)
        self.costs = np.array(
            [energies[s.bit_length() - 1] if s.bit_count() == 1 else 0 for s, _ in columns], float
        )
        self.columns = list(columns)

    def relax(self) -> tuple[Any, float]:
        """The optimal fractional x, and its cost."""
        solution = linprog(self.costs, -self.matrix, -self.lower, bounds=(0, 1), method="highs-ds")
        if solution.x is None or solution.fun is None:
            raise ArithmeticError(f"the relaxation was not solved: {solution.message}")
        return solution.x, float(solution.fun)

    def readings(self, chosen: Any) -> Readings:
        picked = (self.columns[column] for column in np.flatnonzero(chosen))
        return merged({instant: sensors} for sensors, instant in picked)


@lru_cache(maxsize=8)  # phones with the same tasks need one solution
def relaxed(
    needs: tuple[Need, ...], energies: tuple[float, ...]
) -> tuple[dict[int, dict[int, float]], float]:
    """The relaxation's fractions above 0, by instant and sensor, and its energy."""
    single = all(sensors.bit_count() == 1 for sensors, _, _ in needs)
    fractions: dict[int, dict[int, float]] = {}
    floors = []
    for part in by_sensors(needs) if single else [list(needs)]:
        program = _Program(part, energies)
        shares, floor = program.relax()
        floors.append(floor)
        for column in np.flatnonzero(shares > _NOT_ZERO):
            sensors, instant = program.columns[column]
            read = fractions.setdefault(instant, {})
            for sensor in sensors_in(sensors):
                read[sensor] = max(read.get(sensor, 0), float(shares[column]))
    return fractions, sum(floors)


@lru_cache(maxsize=8)
def optimal(needs: tuple[Need, ...], energies: tuple[float, ...]) -> Solution:
    return joined([integral(part, energies, None) for part in independent_parts(needs)])


def rounded(needs: Sequence[Need], energies: Sequence[float]) -> Solution:
    """Solves the relaxation, and rounds every fraction up."""
    program = _Program(needs, energies)
    shares, floor = program.relax()
    return Solution(program.readings(shares > _NOT_ZERO), floor)


def integral(needs: Sequence[Need], energies: Sequence[float], most_nodes: int | None) -> Solution:
    """Solves the ILP. If it finds no solution within `most_nodes`, the readings are empty."""
    program = _Program(needs, energies)
    options: Any = {"mip_rel_gap": 0, **({"node_limit": most_nodes} if most_nodes else {})}
    solution = milp(
        program.costs,
        integrality=np.ones(len(program.costs), int),
        bounds=(0, 1),  # type: ignore[arg-type]
        constraints=LinearConstraint(program.matrix, program.lower),
        options=options,
    )
    chosen = None if solution.x is None else np.rint(solution.x)
    if chosen is not None and (program.matrix @ chosen >= program.lower).all():
        return Solution(program.readings(chosen), float(solution.mip_dual_bound or 0))
    if most_nodes is None:
        raise ArithmeticError(f"the integer program was not solved: {solution.message}")
    return Solution({}, 0.0)
