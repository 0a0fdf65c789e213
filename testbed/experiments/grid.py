"""A grid of settings and seeds: planning its runs, and having them done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import product
from math import prod
from typing import Any

from msgspec import Struct

from testbed.errors import InputError, RunError
from testbed.experiments.inputs import Inputs
from testbed.experiments.jobs import Extras, Job, Outcome
from testbed.experiments.store import FORMAT, Store
from testbed.experiments.workers import Workers
from testbed.scenario.loader import amend
from testbed.scenario.model import Scenario
from testbed.scenario.toml import as_toml, literal
from testbed.storage.catalog import Catalog

MAX_SWEEP_RUNS = 1_000_000
MAX_SWEEP_POINTS = 10_000

Progress = Callable[[int, int], None]
"""Is told how many of the runs to do are done, and how many there are."""


class Grid(Struct):
    """sweep.json. `keys` has a run for each point and seed; the last axis changes fastest."""

    format: int
    scenario: str
    axes: dict[str, list[Any]]
    seeds: list[int]
    catalog: Catalog
    warnings: list[str]
    keys: list[str]

    def points(self) -> list[dict[str, Any]]:
        return [dict(zip(self.axes, each, strict=True)) for each in product(*self.axes.values())]


@dataclass(frozen=True)
class Plan:
    grid: Grid
    texts: list[str | RunError]
    """Each point's scenario, or how its protocol failed to prepare."""
    extras: Extras


def label(value: object) -> str:
    return value if isinstance(value, str) else literal(value)


def plan_grid(
    base: Scenario,
    axes: Mapping[str, Sequence[object]],
    seeds: int,
    inputs: Inputs,
    extras: Extras = Extras(),  # noqa: B008 (it is frozen)
    cases: Mapping[str, Mapping[str, object]] | None = None,
) -> Plan:
    """Every point is checked first. The axis `case` picks several overrides from `cases`."""
    values = _checked(axes, seeds)
    first = base.run.seed
    catalog = Catalog.of(base.protocol_type.judge)
    grid = Grid(FORMAT, base.name, values, list(range(first, first + seeds)), catalog, [], [])
    plan = Plan(grid, [], extras)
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


def _checked(axes: Mapping[str, Sequence[object]], seeds: int) -> dict[str, list[Any]]:
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"--seeds: found {seeds!r}; expected how many, 1 or more")
    values = {key: as_toml(list(v) if isinstance(v, range) else v) for key, v in axes.items()}
    for key, listed in values.items():
        if key == "seed":
            raise InputError("--vary: the seed cannot be varied; use --seeds, and --set seed=FIRST")
        if not (isinstance(listed, list) and listed):
            raise InputError(f"--vary {key}: found {listed!r}; expected a list of values")
        if len(set(map(label, listed))) < len(listed):
            raise InputError(f"--vary {key}: a value is given twice")
    points = prod(map(len, values.values()))
    if points > MAX_SWEEP_POINTS or points * seeds > MAX_SWEEP_RUNS:
        raise InputError(
            f"found {points:,} settings and {points * seeds:,} runs; "
            f"the limits are {MAX_SWEEP_POINTS:,} and {MAX_SWEEP_RUNS:,}"
        )
    return values


def carry_out(plans: Sequence[Plan], store: Store, workers: Workers, progress: Progress) -> None:
    """Does each run that `store` lacks, once, however many of the plans have it."""
    jobs: dict[str, tuple[dict[str, str], Job]] = {}
    for plan in plans:
        keys = iter(plan.grid.keys)
        for point, text in zip(plan.grid.points(), plan.texts, strict=True):
            settings = {name: label(value) for name, value in point.items()}
            for seed, key in zip(plan.grid.seeds, keys, strict=False):
                if isinstance(text, RunError):
                    store.add(key, settings, seed, Outcome(str(text)))
                elif not store.has_finished(key):
                    store.outcomes.pop(key, None)
                    jobs.setdefault(key, (settings, Job(text, seed, plan.extras)))
    progress(0, len(jobs))
    finished = workers.do(((key, job) for key, (_, job) in jobs.items()), ahead=4)
    for done, (key, outcome) in enumerate(finished, start=1):
        settings, job = jobs[key]
        store.add(key, settings, job.seed, outcome)
        progress(done, len(jobs))
