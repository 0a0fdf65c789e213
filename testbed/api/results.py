"""The results of a run and of a sweep, and reading them from a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError
from testbed.storage.sink import Tables

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from testbed.storage.sweep.results import GridResults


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

    def _repr_html_(self) -> str:
        from testbed.report.notebook import result_html

        return result_html(self.summary, self.series)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """Each is a list of dicts, which `pandas.DataFrame` and `polars.DataFrame` take as it is."""

    rows: list[dict[str, Any]]
    """What results.csv holds: a row a run."""
    means: list[dict[str, Any]]
    differences: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.rows):,} runs>"


def sweep_result(results: "GridResults") -> SweepResult:
    return SweepResult(list(results.rows()), list(results.means()), list(results.differences()))


def read(folder: str | Path) -> Result | SweepResult:
    """Read a stored run or sweep, complete or not. No protocol's code is run."""
    import numpy as np

    from testbed.storage.run_reader import SavedRun
    from testbed.storage.sweep.folder import SWEEP, read_sweep

    path = Path(folder).expanduser()
    if (path / SWEEP).is_file():
        return sweep_result(read_sweep(path))
    if not path.exists():
        raise InputError(f"{folder}: no such folder")
    saved = SavedRun(path)
    series = {name: np.array(column, float) for name, column in saved.series(None).items()}
    return Result(saved.summary, series, saved.tables())
