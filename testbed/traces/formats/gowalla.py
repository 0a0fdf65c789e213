"""Gowalla's check-ins: user, time, latitude, longitude and place, with no header."""

from pathlib import Path

from protocols.api.files import TraceKeys
from testbed.traces.assembly import to_visits
from testbed.traces.data import Visits
from testbed.traces.records import parse_records
from testbed.traces.tables.delimited import headerless_frames


def read(path: Path, keys: TraceKeys) -> Visits:
    frames = headerless_frames(path, "gowalla")
    return to_visits(parse_records(path, frames, keys, geographic=True), keys)
