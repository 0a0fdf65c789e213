"""Running a scenario from Python."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError
from testbed.results.folder import RunFolder
from testbed.results.sink import Memory, Sink, Tables
from testbed.runner import execute
from testbed.scenario.loader import load, with_seed
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = ["Result", "Scenario", "load", "run"]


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
) -> Result:
    """Run a scenario, or a name or path for `load`. Nothing is written unless `out` is given.

    A broken guarantee is a result, not an exception. Bad input raises `InputError`, and a
    protocol that fails raises `RunError`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if seed is not None:
        scenario = with_seed(scenario, seed)
    if log_messages and out is None:
        raise InputError("log_messages needs `out`, the folder in which to write messages.csv")
    for warning in scenario.warnings:
        warnings.warn(warning, stacklevel=2)
    memory = Memory()
    sinks: list[Sink] = [memory]
    if out is not None:
        sinks.append(RunFolder(Path(out), scenario, force=force, log_messages=log_messages))
    summary = execute(scenario, sinks, log_messages=log_messages)
    return Result(summary, memory.series(), memory.tables)
