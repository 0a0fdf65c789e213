"""Plans a sweep: checks each point of its grid, and gives each run a fingerprint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from math import prod
from typing import Any

from testbed.errors import InputError, RunError
from testbed.experiments.execution.inputs import InputFiles
from testbed.experiments.execution.jobs import Extras
from testbed.scenario.loader import amend
from testbed.scenario.model import Scenario
from testbed.scenario.plugins.sources import Plugin
from testbed.scenario.toml import as_toml, class_name
from testbed.storage.catalog import Catalog
from testbed.storage.sweep.results import Grid, label
from testbed.storage.sweep.runs import FORMAT

MAX_SWEEP_RUNS = 1_000_000
MAX_SWEEP_POINTS = 10_000


@dataclass(frozen=True)
class SweepPlan:
    grid: Grid
    texts: list[str | RunError]
    """Each point's scenario as TOML, or the error that its protocol raised on loading."""
    extras: Extras


def plan_grid(
    base: Scenario,
    axes: Mapping[str, Sequence[object]],
    seeds: int,
    inputs: InputFiles,
    extras: Extras = Extras(),  # noqa: B008 (it is frozen)
    cases: Mapping[str, Mapping[str, object]] | None = None,
) -> SweepPlan:
    """Checks every point before any is run. The axis `case` picks overrides from `cases`."""
    values = _check_axes(axes, seeds)
    first = base.run.seed
    catalog = Catalog.of(base.protocol_type.judge)
    grid = Grid(FORMAT, base.name, values, list(range(first, first + seeds)), catalog, [], [])
    plan = SweepPlan(grid, [], extras)
    for point in grid.points():
        overrides = dict(point)
        if cases:
            overrides = {**cases[overrides.pop("case")], **overrides}
        try:
            scenario = amend(base, overrides)
            text, fingerprint = inputs.add(scenario)
            grid.warnings += [each for each in scenario.warnings if each not in grid.warnings]
            plan.texts.append(text)
        except RunError as error:
            fingerprint = f"{point}{error}"
            plan.texts.append(error)
        names = (f"{fingerprint}/{extras}/{seed}".encode(errors="replace") for seed in grid.seeds)
        grid.keys += [sha256(name).hexdigest()[:32] for name in names]
    return plan


def _check_axes(axes: Mapping[str, Sequence[object]], seeds: int) -> dict[str, list[Any]]:
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"--seeds: found {seeds!r}; expected how many, 1 or more")
    values = {key: as_toml(list(v) if isinstance(v, range) else v) for key, v in axes.items()}
    for key, listed in values.items():
        if key == "seed":
            raise InputError("--vary: the seed cannot be varied; use --seeds, and --set seed=FIRST")
        if not (isinstance(listed, list) and listed):
            raise InputError(f"--vary {key}: found {listed!r}; expected a list of values")
        for cls in (value for value in listed if isinstance(value, type)):
            Plugin(class_name(cls), cls).check_importable("sweeps run in")
        listed[:] = [class_name(each) if isinstance(each, type) else each for each in listed]
        if len(set(map(label, listed))) < len(listed):
            raise InputError(f"--vary {key}: a value is given twice")
    points = prod(map(len, values.values()))
    if points > MAX_SWEEP_POINTS or points * seeds > MAX_SWEEP_RUNS:
        raise InputError(
            f"found {points:,} settings and {points * seeds:,} runs; "
            f"the limits are {MAX_SWEEP_POINTS:,} and {MAX_SWEEP_RUNS:,}"
        )
    return values
