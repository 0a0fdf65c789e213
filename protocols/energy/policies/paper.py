"""`paper` rounds the LP, and `exact` solves the integer program that the LP relaxes."""

from collections.abc import Sequence

from protocols.energy.optimum import integral, rounded
from protocols.energy.schedule import Need, Schedule, by_sensors, independent_parts


def plan_paper(needs: Sequence[Need], energies: Sequence[float]) -> list[Schedule]:
    """Algorithm 1 if every need is for a single sensor, and otherwise Algorithm 2."""
    single = all(sensors.bit_count() == 1 for sensors, _, _ in needs)
    return [rounded(part, energies) for part in (by_sensors(needs) if single else [needs])]


def plan_exact(needs: Sequence[Need], energies: Sequence[float]) -> list[Schedule]:
    return [integral(part, energies, None) for part in independent_parts(needs)]
