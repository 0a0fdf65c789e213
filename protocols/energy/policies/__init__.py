"""The values of `protocol.policy`. Each solves the problem in independent parts."""

from functools import lru_cache

from protocols.energy.policies.best import plan_best
from protocols.energy.schedule import Need, Schedule, merged


@lru_cache(maxsize=8)  # phones with the same tasks need one solution
def schedule(policy: str, needs: tuple[Need, ...], energies: tuple[float, ...]) -> Schedule:
    if not needs or policy == "baseline":  # the phone has narrowed its windows to one instant
        return Schedule(merged({last: sensors} for sensors, _, last in needs), 0.0)
    if policy == "best":
        parts = plan_best(needs, energies)
    else:
        from protocols.energy.policies.paper import plan_exact, plan_paper  # loads SciPy

        parts = (plan_exact if policy == "exact" else plan_paper)(needs, energies)
    return Schedule(merged(part.readings for part in parts), sum(part.floor for part in parts))
