"""GeoLife, T-Drive, Gowalla and The ONE: tables with a fixed order of columns."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from testbed.text import printable, shorten
from testbed.traces.assembly import to_tracks, to_visits
from testbed.traces.cells import table_cells
from testbed.traces.columns import Layout
from testbed.traces.data import Tracks, Visits
from testbed.traces.folders import trace_files
from testbed.traces.keys import TraceKeys
from testbed.traces.layouts import fixed_layout
from testbed.traces.records import gather
from testbed.traces.source import head, lines, refusal


def read_geolife(path: Path, keys: TraceKeys) -> Tracks:
    """A user's files make one track."""

    def frames() -> Iterator[pl.DataFrame]:
        for file in trace_files(path, "geolife"):
            folder = file.absolute().parent
            in_tree = folder.name.lower() == "trajectory"
            user = folder.parent.name if in_tree else file.name.partition(".")[0]
            time = pl.concat_str("date", "time", separator=" ")
            for frame in _cells(file, "geolife"):
                yield frame.with_columns(id=pl.lit(printable(user) or "1"), time=time)

    return to_tracks(gather(path, frames(), keys, geographic=True), "geolife", keys)


def read_tdrive(path: Path, keys: TraceKeys) -> Tracks:
    keys = replace(keys, timezone=keys.timezone or "+08:00")
    frames = (frame for file in trace_files(path, "tdrive") for frame in _cells(file, "tdrive"))
    return to_tracks(gather(path, frames, keys, geographic=True), "tdrive", keys)


def read_gowalla(path: Path, keys: TraceKeys) -> Visits:
    return to_visits(gather(path, _cells(path, "gowalla"), keys, geographic=True), "gowalla", keys)


def read_one(path: Path, keys: TraceKeys) -> Tracks:
    """The header's limits are not used. A third dimension, if there is one, is ignored."""
    number, header = next((row for row in lines(path) if row[1][0] != "#"), (0, ""))
    limits = []
    with suppress(ValueError):
        limits = [float(word.replace(",", ".")) for word in header.split()]
    if len(limits) not in (6, 8):
        problem = f"found {shorten(header)!r}; expected minT maxT minX maxX minY maxY"
        raise refusal(path, number, problem)
    roles: dict[str, tuple[int, ...]] = {"time": (0,), "id": (1,), "x": (2,), "y": (3,)}
    frames = table_cells(path, Layout(" ", number, len(limits) // 2 + 1, roles))
    records = gather(path, frames, keys, geographic=False, seconds=True, decimal_comma=True)
    return to_tracks(records, "one", keys)


def _cells(file: Path, format: str) -> Iterator[pl.DataFrame]:
    return table_cells(file, fixed_layout(format, head(file))[0])
