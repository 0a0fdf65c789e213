"""The planner, for the platform and for callers of `plan`. NumPy and SciPy load on first use."""

from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING, Any

import msgspec

from protocols.icrowd.policies.base import Policy, decide
from protocols.icrowd.settings import UNIT, PlanSettings, PolicyName

if TYPE_CHECKING:
    from protocols.icrowd.forecast import Bools, Floats, Forecast


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    assigned: "Bools"
    """Whether each user is to sense in each cycle, by user and cycle."""
    pay: "Floats"
    """Each user's pay."""
    expected: "Floats"
    """The expected k-depth coverage, by cycle and tower."""
    cost: float
    participants: int
    expected_coverage: float
    """Per tower and cycle, as is `upper_bound`."""
    upper_bound: float
    """No plan within the budget, or for Goal 2 within this plan's cost, can expect more."""
    assured_ratio: float
    """The share of towers that each cycle covers k deep, with the confidence asked for."""
    goal_met: bool
    """False if this plan does not meet Goal 2. If none can, `assured_ratio` is the highest."""

    def __repr__(self) -> str:
        unmet = "" if self.goal_met else f"; goal not met, best ratio {self.assured_ratio:.4g}"
        return (
            f"<Plan: {self.participants} participants, cost {self.cost:.10g}, "
            f"expected coverage {self.expected_coverage:.4g}{unmet}>"
        )


def plan(
    chances: Any,
    *,
    cycles: int | None = None,
    policy: PolicyName | type[Policy] = "best",
    k: int = 5,
    base: float = 50,
    bonus: float = 1,
    budget: float | None = None,
    ratio: float | None = None,
    confidence: float | None = None,
) -> Plan:
    """Choose participants and their cycles: within `budget` (Goal 1), or to meet `ratio` (Goal 2).

    `chances[user, cycle, tower]` is the probability of a reading. It may also be a matrix, dense or
    SciPy sparse, with a column for each `cycle * towers + tower`; then give `cycles`. The other
    arguments are the scenario keys of docs/protocols/icrowd.md. A bad one raises `ValueError`.
    `policy` may also be a subclass of `Policy`, whose own keys then have their defaults.
    """
    from protocols.icrowd.forecast import from_array

    own = policy if isinstance(policy, type) and issubclass(policy, Policy) else None
    given = {
        "policy": "best" if own else policy, "k": k, "base": base, "bonus": bonus,
        "budget": budget, "ratio": ratio, "confidence": confidence,
    }  # fmt: skip
    try:
        settings = msgspec.convert({key: _plain(given[key]) for key in given}, PlanSettings)
    except msgspec.ValidationError as error:
        problem, _, name = str(error).removesuffix("`").partition(" - at `$.")
        raise ValueError(f"{name}: found {given[name]!r}. {problem}") from None
    settings.check()
    kind = own or built_in(settings.policy)
    forecast = from_array(chances, _plain(cycles), settings)
    return solve(forecast, settings, kind(kind.settings_type(), Random(1)))


def built_in(name: str) -> type[Policy]:
    from protocols.icrowd.policies.built_in import BUILT_IN

    return BUILT_IN[name]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def solve(forecast: "Forecast", settings: PlanSettings, policy: Policy) -> Plan:
    import numpy as np

    from protocols.icrowd.constraint import assured
    from protocols.icrowd.optimum import upper_bound
    from protocols.icrowd.partial_plan import Instance, PartialPlan

    problem, found = Instance.of(forecast, settings), None
    if problem.allowed is not None:
        merged = forecast.merged
        useful = merged.gains(np.ones((merged.cycles, merged.towers))) > 0
        assigned = useful if problem.bonus else useful | useful.any(axis=0)
        found = PartialPlan(problem.merged, assigned)
    if found is None or found.is_met():  # otherwise nothing comes closer than everyone who can help
        found = decide(policy, problem)
    return Plan(
        assigned=found.assignment(),
        pay=(problem.base * found.recruited + problem.bonus * found.paid_cycles()) / UNIT,
        expected=found.expected()[found.forecast.merged_into],
        cost=found.cost / UNIT,
        participants=int(found.recruited.sum()),
        expected_coverage=found.coverage(),
        upper_bound=upper_bound(problem, problem.budget if problem.allowed is None else found.cost),
        assured_ratio=int(assured(found.miss, problem.risk).min()) / forecast.towers,
        goal_met=problem.allowed is None or found.is_met(),
    )
