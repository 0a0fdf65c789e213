"""Tables with named columns, which hold the formats positions, visits and towers."""

from pathlib import Path

import numpy as np
import polars as pl

from protocols.api.files import TraceKeys
from testbed.errors import InputError
from testbed.text import shorten
from testbed.traces.assembly import to_towers, to_tracks, to_visits
from testbed.traces.data import Towers, Tracks, Visits
from testbed.traces.files.text import file_error, head, key_name
from testbed.traces.records import Records, parse_records
from testbed.traces.tables.columns import TableLayout, find_header
from testbed.traces.tables.delimited import table_frames


def read(path: Path, keys: TraceKeys) -> Tracks | Visits | Towers:
    layout = find_header(path, head(path), keys.columns or {})
    if layout is None:
        problem = "found no header with usual names, such as id, time, lat and lon"
        raise file_error(path, f"{problem}; name or number them with {key_name('columns')}")
    geographic = layout.has("lat", "lon")
    columns = _select_columns(path, layout, keys)
    records = parse_records(
        path,
        (frame.select("file", "line", "ragged", **columns) for frame in table_frames(path, layout)),
        keys,
        geographic=geographic,
        seconds=layout.has("seconds"),
        decimal_comma=layout.separator == ";",
    )
    if "x" in columns and not geographic and "x" not in (keys.columns or {}):
        _check_metres(records)
    if keys.format == "towers":
        return to_towers(records, keys)
    if keys.format == "visits":
        return to_visits(records, keys)
    tracks = to_tracks(records, keys)
    clashes = tracks.dropped.get("two places at one time", 0)
    if not layout.has("id") and clashes > max(1, len(tracks.time) // 10):
        raise _missing_column(path, layout, "id column, though the times repeat", "id=NAME")
    return tracks


def _select_columns(path: Path, layout: TableLayout, keys: TraceKeys) -> dict[str, pl.Expr]:
    """The columns that the format needs, under the names that `parse_records` knows."""
    columns = {}
    if layout.has("lat", "lon"):
        columns = {"x": pl.col("lon"), "y": pl.col("lat")}
    elif layout.has("x", "y"):
        columns = {"x": pl.col("x"), "y": pl.col("y")}
    elif keys.format != "visits" or layout.roles.keys() & {"lat", "lon", "x", "y"}:
        raise _missing_column(path, layout, "pair of columns for a position", "lat=NAME,lon=NAME")

    if keys.format == "towers":
        role = next((role for role in ("place", "id") if layout.has(role)), None)
        columns["id"] = pl.col(role or "line").cast(pl.String)
        return columns | ({"reach": pl.col("reach")} if layout.has("reach") else {})

    if layout.has("date", "time"):
        columns["time"] = _date_and_time()
    elif role := next((role for role in ("time", "date", "seconds") if layout.has(role)), None):
        columns["time"] = pl.col(role)
    else:
        other = f"time=NAME; or if these are towers, set {key_name('format')} to towers"
        raise _missing_column(path, layout, "times at all", other)

    if keys.format == "visits":
        for role in ("id", "place"):
            if not layout.has(role):
                raise _missing_column(path, layout, f"{role} column", f"{role}=NAME")
        columns["place"] = pl.col("place")
    return columns | {"id": pl.col("id") if layout.has("id") else pl.lit("1")}


def _date_and_time() -> pl.Expr:
    """Joins date and time, unless the time is complete, or the date only a weekday or number."""
    date, time = pl.col("date"), pl.col("time")
    dated = date.str.contains(r"\d{8}|\w\W+\w+\W+\d")
    clock = time.str.contains(r"^(\d\d?[:.]\d\d([^.]|$|\.\d\d$)|\d{4}$|\d{6}$|$)")
    return (
        pl.when(dated & clock)
        .then(date + " " + time)
        .when(dated & time.str.contains(r"^\d{1,7}([.,]\d*)?$"))
        .then(date + " + " + time)  # in an unknown unit, so it must not be read as a clock
        .otherwise(time)
    )


def _check_metres(records: Records) -> None:
    """Refuses x and y that look like degrees: GIS programs use those names for any unit."""
    x, y = records["x"], records["y"]
    small = max(np.ptp(x), np.ptp(y)) < 5 and abs(x).max() <= 180 and abs(y).max() <= 90
    if small and max(abs(x).max(), abs(y).max()) > 5 and np.mean(x != x.round(3)) > 0.5:
        problem = f"found x {x[0]} and y {y[0]}, which look like degrees, not metres"
        choice = f"set {key_name('columns')} to lon=x,lat=y, or to x=x,y=y"
        raise file_error(records.path, f"{problem}; {choice}")


def _missing_column(path: Path, layout: TableLayout, what: str, example: str) -> InputError:
    found = f"found no {what}; the columns are {shorten(', '.join(layout.header), 200)}"
    return file_error(path, f"{found}. Set {key_name('columns')} to {example}", layout.skip)
