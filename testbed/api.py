"""The Python API: running a scenario or a sweep."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cli.progress import Meter, notify
from testbed.runner.outputs import Outputs
from testbed.runner.run import Run
from testbed.runtimes.deployment import plan_deployment
from testbed.scenario.loader import Overrides, amend, load, with_seed
from testbed.scenario.model import Scenario
from testbed.storage.sink import Memory, Tables

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = ["Result", "Scenario", "SweepResult", "load", "run", "sweep"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    summary: dict[str, Any]
    """What summary.json holds."""
    series: dict[str, "NDArray[Any]"]
    """The columns of series.csv. A figure that has no value yet is NaN."""
    tables: Tables
    """The protocol's further tables, each a list of rows."""

    def __repr__(self) -> str:
        return f"<Result of {self.summary['scenario']}: {self.summary['metrics']}>"


def run(
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    log_messages: bool = False,
    report: bool = True,
    metrics: str | int | None = None,
    linger: float | None = None,
    mode: str = "sim",
    workers: int | None = None,
    speed: float | None = None,
    remote: str | Iterable[str | int] | None = None,
    listen: str | int | None = None,
    key: str | Path | None = None,
    allow: str | Path | Iterable[str | Path] | None = None,
    wait: float | None = None,
    timeout: float | None = None,
) -> Result:
    """Run a scenario, or a name or path for `load`. Nothing is written unless `out` is given.

    The arguments are the options of `testbed run`. A broken guarantee is a result, not an
    exception. Bad input raises `InputError`, and a protocol or process that fails `RunError`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if seed is not None:
        scenario = with_seed(scenario, seed)
    outputs = Outputs(
        out=None if out is None else Path(out), force=force, log_messages=log_messages,
        report=report, metrics=metrics, linger=linger,
    )  # fmt: skip
    deployment = plan_deployment(
        scenario.phone_count, scenario.named_groups, mode=mode, workers=workers, speed=speed,
        remote=remote, listen=listen, key=key, allow=allow, wait=wait, timeout=timeout,
    )  # fmt: skip
    for warning in scenario.warnings:
        warnings.warn(warning, stacklevel=2)
    memory = Memory()
    with Run(scenario, deployment, outputs, [memory], notify=notify) as running:
        running.advance()
        for warning in running.summary["warnings"][len(scenario.warnings) :]:
            warnings.warn(warning, stacklevel=2)
    return Result(running.summary, memory.series(), memory.tables)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """Each is a list of dicts, which `pandas.DataFrame` and `polars.DataFrame` take as it is."""

    rows: list[dict[str, Any]]
    """What results.csv holds: a row a run."""
    means: list[dict[str, Any]]
    differences: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.rows):,} runs>"


def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Sequence[object]] | None = None,
    *,
    seeds: int = 1,
    overrides: Overrides | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    out: str | Path | None = None,
    report: bool = True,
) -> SweepResult:
    """Run every combination of the values in `vary`, for each seed. See `testbed sweep`.

    A run that fails is a row with its error. Nothing is written or resumed unless `out` is given.
    """
    from testbed.experiments.execution.factory import open_executor
    from testbed.experiments.sweep.run import run_sweep

    def warn(texts: Sequence[str]) -> None:
        for text in texts:
            warnings.warn(text, stacklevel=4)

    with closing(open_executor(jobs, scheduler, timeout)) as executor, Meter("runs") as meter:
        if isinstance(scenario, Scenario):
            base = amend(scenario, overrides)
        else:
            base = load(scenario, overrides)
        results = run_sweep(
            base, vary or {}, seeds, executor, out=None if out is None else Path(out),
            report=report, warn=warn, progress=meter.update,
        )  # fmt: skip
    return SweepResult(list(results.rows()), list(results.means()), list(results.differences()))
