"""T-Drive's taxi logs: one file, or a folder of them. Times are Beijing's by default."""

from pathlib import Path

from msgspec.structs import replace

from protocols.api.files import TraceKeys
from testbed.traces.assembly import to_tracks
from testbed.traces.data import Tracks
from testbed.traces.files.folders import trace_files
from testbed.traces.records import parse_records
from testbed.traces.tables.delimited import headerless_frames


def read(path: Path, keys: TraceKeys) -> Tracks:
    keys = replace(keys, timezone=keys.timezone or "+08:00")
    files = trace_files(path, "tdrive")
    frames = (frame for file in files for frame in headerless_frames(file, "tdrive"))
    return to_tracks(parse_records(path, frames, keys, geographic=True), keys)
