"""GeoLife: one .plt file, or the data set's tree, in which a user's files make one track."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from protocols.api.files import TraceKeys
from testbed.text import printable
from testbed.traces.assembly import to_tracks
from testbed.traces.data import Tracks
from testbed.traces.files.folders import trace_files
from testbed.traces.records import parse_records
from testbed.traces.tables.delimited import headerless_frames


def read(path: Path, keys: TraceKeys) -> Tracks:
    def frames() -> Iterator[pl.DataFrame]:
        for file in trace_files(path, "geolife"):
            folder = file.absolute().parent
            in_tree = folder.name.lower() == "trajectory"
            user = folder.parent.name if in_tree else file.name.partition(".")[0]
            time = pl.concat_str("date", "time", separator=" ")
            for frame in headerless_frames(file, "geolife"):
                yield frame.with_columns(id=pl.lit(printable(user) or "1"), time=time)

    return to_tracks(parse_records(path, frames(), keys, geographic=True), keys)
