"""Converts frames of text to arrays, and drops and counts the records that are unusable."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from protocols.api.files import TraceKeys
from testbed.text import shorten
from testbed.traces.data import FARTHEST, Bools
from testbed.traces.files.text import BAD_ENCODING, check_count, file_error, key_name
from testbed.traces.tables.delimited import BATCH
from testbed.traces.tables.numbers import cell_error, parse_numbers
from testbed.traces.tables.times import CLOCK_CHANGE, NO_TIME, TimeParser


@dataclass
class Records:
    """A trace being cleaned: an array for each role. `id`, `place` and `part` index `labels`."""

    path: Path
    geographic: bool
    dated: bool = False
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    example: str = ""  # the first record, to quote if all are dropped

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.arrays[role]

    def take(self, selection: NDArray[Any]) -> None:
        for role, values in self.arrays.items():
            self.arrays[role] = values[selection]

    def drop(self, bad: Bools, reason: str, advice: str = "") -> None:
        """Drops and counts the `bad` records. Raises `InputError` if none would be left."""
        if not bad.any():
            return
        self.dropped[reason] += int(bad.sum())
        if bad.all():
            counts = ", ".join(f"{why}: {count:,}" for why, count in self.dropped.items())
            raise file_error(self.path, f"no record is left ({counts}); {advice}")
        self.take(~bad)


def parse_records(
    path: Path,
    frames: Iterable[pl.DataFrame],
    keys: TraceKeys,
    *,
    geographic: bool,
    seconds: bool = False,
    decimal_comma: bool = False,
) -> Records:
    """Parses the frames. With `seconds`, no time is taken for a Unix time, however large."""
    times = TimeParser(path, keys, seconds=seconds, decimal_comma=decimal_comma)
    records = Records(path, geographic)
    codes: dict[str, dict[str, int]] = {}
    pieces: dict[str, list[NDArray[Any]]] = {}
    timed = False
    for frame in _batched(path, frames):
        records.example = records.example or _example(path, frame)
        for role in frame.columns:
            if role in ("id", "place", "part"):
                values = _encode_labels(frame, role, codes.setdefault(role, {}))
            elif role in ("x", "y", "reach"):
                degrees = geographic and role != "reach"
                found = parse_numbers(frame, role, decimal_comma=decimal_comma, degrees=degrees)
                values = found.to_numpy()
            elif role == "ragged":
                values = frame[role].to_numpy()
            else:
                continue
            pieces.setdefault(role, []).append(values)
        if timed := "time" in frame.columns:
            times.add(frame)
    if not pieces:
        raise file_error(path, "found no records; expected at least one")
    records.arrays = {role: np.concatenate(pieces.pop(role)) for role in list(pieces)}
    records.labels = {role: list(known) for role, known in codes.items()}
    if timed:
        records.arrays["time"], records.dated = times.result(), times.dated
    _drop_unusable(records)
    return records


def _drop_unusable(records: Records) -> None:
    def drop(bad: Bools, reason: str, expected: str) -> None:
        records.drop(bad, reason, f"{records.example}; expected {expected}")

    drop(records.arrays.pop("ragged"), "too many cells", "quotes round a cell with a separator")
    if "id" in records.arrays:
        drop(records["id"] < 0, "no id", "a name or number for the id")
    if "time" in records.arrays:
        drop(records["time"] == NO_TIME, "no time", "times, as 2019-06-02T13:15:00Z or seconds")
        drop(records["time"] == CLOCK_CHANGE, "clock change", f"another {key_name('timezone')}")
    if "place" in records.arrays:
        drop(records["place"] < 0, "no place", "a name or number for the place")
    if "x" in records.arrays:
        drop(np.isnan(records["x"]) | np.isnan(records["y"]), "no position", "two numbers")
        east, north = (180, 90) if records.geographic else (FARTHEST, FARTHEST)
        beyond = (np.abs(records["x"]) > east) | (np.abs(records["y"]) > north)
        drop(beyond, "impossible position", f"x within ±{east:,.0f} and y within ±{north:,.0f}")
        if records.geographic:
            drop((records["x"] == 0) & (records["y"] == 0), "at 0,0", "a real position")


def _batched(path: Path, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Merges small frames: converting costs about 1 ms each, which adds up over many files."""
    waiting: list[pl.DataFrame] = []
    total = sent = 0
    for frame in frames:
        waiting.append(frame)
        total += len(frame)
        check_count(path, total)
        if total - sent >= BATCH // 2:
            yield pl.concat(waiting).rechunk()
            waiting, sent = [], total
    if total > sent:
        yield pl.concat(waiting).rechunk()


def _encode_labels(frame: pl.DataFrame, role: str, known: dict[str, int]) -> NDArray[Any]:
    """Encodes labels as numbers, with -1 for an empty cell."""
    text = frame[role].fill_null("")
    labels = text.unique(maintain_order=True)
    if labels.str.contains("\ufffd", literal=True).any():
        raise cell_error(frame, text.str.contains("\ufffd", literal=True), role, BAD_ENCODING)
    codes = [known.setdefault(label, len(known)) if label else -1 for label in labels.to_list()]
    return text.replace_strict(labels, codes, return_dtype=pl.Int32).to_numpy()


def _example(path: Path, frame: pl.DataFrame) -> str:
    row = frame.row(0, named=True)
    roles = [role for role in ("id", "time", "place", "x", "y") if role in row]
    cells = ", ".join(f"{role} {shorten(row[role] or '', 40)!r}" for role in roles)
    where = "" if row["file"] == str(path) else f" of {row['file']}"
    return f"line {row['line']}{where} has {cells}"
