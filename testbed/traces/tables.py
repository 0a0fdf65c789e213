"""Tables whose columns have names: positions, visits and towers."""

from pathlib import Path

import polars as pl

from testbed.errors import InputError
from testbed.text import shorten
from testbed.traces.assembly import to_towers, to_tracks, to_visits
from testbed.traces.cells import table_cells
from testbed.traces.columns import Layout, find_header
from testbed.traces.data import Towers, Tracks, Visits
from testbed.traces.keys import TraceKeys, named
from testbed.traces.records import gather
from testbed.traces.source import head, refusal


def read_table(path: Path, keys: TraceKeys) -> Tracks | Visits | Towers:
    layout = find_header(path, head(path), keys.columns or {})
    if layout is None:
        problem = "found no header with usual names, such as id, time, lat and lon"
        raise refusal(path, None, f"{problem}; name or number them with {named('columns')}")
    geographic = layout.has("lat", "lon")
    columns = _wanted(path, layout, keys)
    records = gather(
        path,
        (frame.select("file", "line", "ragged", **columns) for frame in table_cells(path, layout)),
        keys,
        geographic=geographic,
        seconds=layout.has("seconds"),
        decimal_comma=layout.separator == ";",
    )
    if keys.format == "towers":
        return to_towers(records, keys)
    if keys.format == "visits":
        return to_visits(records, "visits", keys)
    tracks = to_tracks(records, "positions", keys)
    clashes = tracks.dropped.get("two places at one time", 0)
    if not layout.has("id") and clashes > max(1, len(tracks.time) // 10):
        raise _missing(path, layout, "id column, though the times repeat", "id=NAME")
    return tracks


def _wanted(path: Path, layout: Layout, keys: TraceKeys) -> dict[str, pl.Expr]:
    """The columns that the format needs, under the names that `gather` knows."""
    columns = {}
    if layout.has("lat", "lon"):
        columns = {"x": pl.col("lon"), "y": pl.col("lat")}
    elif layout.has("x", "y"):
        columns = {"x": pl.col("x"), "y": pl.col("y")}
    elif keys.format != "visits" or layout.roles.keys() & {"lat", "lon", "x", "y"}:
        raise _missing(path, layout, "pair of columns for a position", "lat=NAME,lon=NAME")

    if keys.format == "towers":
        role = next((role for role in ("place", "id") if layout.has(role)), None)
        columns["id"] = pl.col(role or "line").cast(pl.String)
        return columns | ({"reach": pl.col("reach")} if layout.has("reach") else {})

    if layout.has("date", "time"):  # unless the time column is whole without the date
        clock = pl.col("time").str.contains(r"^(\d\d?[:.]\d\d([^.]|$|\.\d\d$)|\d{4}$|\d{6}$|$)")
        both = pl.concat_str("date", "time", separator=" ")
        columns["time"] = pl.when(clock).then(both).otherwise("time")
    elif role := next((role for role in ("time", "date", "seconds") if layout.has(role)), None):
        columns["time"] = pl.col(role)
    else:
        other = f"time=NAME; or if these are towers, set {named('format')} to towers"
        raise _missing(path, layout, "times at all", other)

    if keys.format == "visits":
        for role in ("id", "place"):
            if not layout.has(role):
                raise _missing(path, layout, f"{role} column", f"{role}=NAME")
        columns["place"] = pl.col("place")
    return columns | {"id": pl.col("id") if layout.has("id") else pl.lit("1")}


def _missing(path: Path, layout: Layout, what: str, example: str) -> InputError:
    found = f"found no {what}; the columns are {shorten(', '.join(layout.header), 200)}"
    return refusal(path, layout.skip, f"{found}. Set {named('columns')} to {example}")
