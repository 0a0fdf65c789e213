"""Planning from Python, with no emulation. NumPy and SciPy are loaded only on the first call."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec

from protocols.icrowd.settings import UNIT, Policy, Terms

if TYPE_CHECKING:
    from protocols.icrowd.forecast import Bools, Floats, Forecast


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    assigned: "Bools"
    """By user and cycle."""
    pay: "Floats"
    """By user."""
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
    """False for a Goal 2 that nobody could meet. `assured_ratio` is then the best possible."""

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
    policy: Policy = "best",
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
    """
    from protocols.icrowd.forecast import from_array

    given = {
        "policy": policy, "k": k, "base": base, "bonus": bonus, "budget": budget, "ratio": ratio,
        "confidence": confidence,
    }  # fmt: skip
    try:
        terms = msgspec.convert({name: _plain(value) for name, value in given.items()}, Terms)
    except msgspec.ValidationError as error:
        problem, _, name = str(error).removesuffix("`").partition(" - at `$.")
        raise ValueError(f"{name}: found {given[name]!r}. {problem}") from None
    terms.check()
    return solve(from_array(chances, _plain(cycles), terms), terms)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def solve(forecast: "Forecast", terms: Terms) -> Plan:
    import numpy as np

    from protocols.icrowd.best import best
    from protocols.icrowd.bound import upper_bound
    from protocols.icrowd.constraint import assured
    from protocols.icrowd.draft import Draft, Task
    from protocols.icrowd.searches import SEARCHES

    task, draft = Task.of(forecast, terms), None
    if task.allowed is not None:
        merged = forecast.merged
        useful = merged.gains(np.ones((merged.cycles, merged.towers))) > 0
        draft = Draft(task.merged, useful if task.bonus else useful | useful.any(axis=0))
    if draft is None or draft.is_met():  # otherwise nothing comes closer than everyone who can help
        draft = (best if terms.policy == "best" else SEARCHES[terms.policy])(task)
    return Plan(
        assigned=draft.in_full(),
        pay=(task.base * draft.recruited + task.bonus * draft.paid_cycles()) / UNIT,
        expected=draft.expected()[draft.forecast.stands_for],
        cost=draft.cost / UNIT,
        participants=int(draft.recruited.sum()),
        expected_coverage=draft.coverage(),
        upper_bound=upper_bound(task, task.budget if task.allowed is None else draft.cost),
        assured_ratio=int(assured(draft.room, task.risk).min()) / forecast.towers,
        goal_met=task.allowed is None or draft.is_met(),
    )
