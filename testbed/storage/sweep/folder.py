"""Writes and reads a sweep's folder: sweep.json and the tables."""

import json
from math import prod
from pathlib import Path

import msgspec

from testbed.errors import InputError
from testbed.storage.sweep.results import Grid, GridResults, Row, label
from testbed.storage.sweep.runs import FORMAT, RUNS, read_runs
from testbed.text import csv_text, read_text, replace_file

SWEEP = "sweep.json"

_TABLES = ("results.csv", "means.csv", "differences.csv")
_MAX_BYTES = 500_000_000


def reserve_folder(folder: Path, marker: str, names: tuple[str, ...]) -> None:
    """Makes the folder, or refuses one that holds any of `names` but not our file `marker`."""
    try:
        if (folder / marker).exists():
            _check_format(folder / marker)
        elif taken := [name for name in (*names, RUNS, "report.html") if (folder / name).exists()]:
            raise InputError(f"{folder}: holds a {taken[0]} from something else; choose another")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _check_format(path: Path) -> str:
    text = read_text(path, _MAX_BYTES)
    try:
        found = json.loads(text)["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: was not written by the testbed, or is damaged") from None
    if found != FORMAT:
        raise InputError(f"{path}: it has format {found}; this release reads {FORMAT}")
    return text


def reserve_sweep_folder(folder: Path, grid: Grid) -> None:
    reserve_folder(folder, SWEEP, (*_TABLES, "scenario.toml"))
    if not (folder / SWEEP).exists():
        write_grid(folder, grid)


def write_grid(folder: Path, grid: Grid) -> None:
    replace_file(folder / SWEEP, msgspec.json.format(msgspec.json.encode(grid)) + b"\n")


def write_tables(folder: Path, results: GridResults) -> None:
    def written(row: Row) -> Row:
        return {k: label(v) if isinstance(v, list | dict | bool) else v for k, v in row.items()}

    tables = (results.rows(), results.means(), results.differences())
    for name, rows in zip(_TABLES, tables, strict=True):
        if listed := list(map(written, rows)):
            replace_file(folder / name, csv_text(listed).encode(errors="replace"))
        else:
            (folder / name).unlink(missing_ok=True)


def read_sweep(folder: Path) -> GridResults:
    text = _check_format(folder / SWEEP)
    try:
        grid = msgspec.json.decode(text, type=Grid)
        size = len(grid.seeds) * prod(map(len, grid.axes.values()))
        if not 0 < size == len(grid.keys):
            raise msgspec.ValidationError(f"it lists {len(grid.keys)} runs for a grid of {size}")
    except msgspec.DecodeError as error:
        raise InputError(f"{folder / SWEEP}: not the record of a sweep: {error}") from None
    return GridResults(grid, read_runs(folder))
