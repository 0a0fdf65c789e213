"""Calls, check-ins or fixes, in the form that protocols get them."""

from datetime import datetime, timedelta

import numpy as np

from protocols.api import SECOND, Sightings, TraceFile
from protocols.api.files import TraceKeys
from testbed.traces.data import Ints, Tracks, Visits
from testbed.traces.projection import Projection
from testbed.traces.reader import read_trace
from testbed.traces.source import refusal
from testbed.traces.times import time_zone

_STEP = 900 * SECOND  # clocks change only on a quarter of an hour


def read_sightings(trace: TraceFile, zone: str | None) -> tuple[Sightings, dict[str, int]]:
    """And the counts of the records dropped."""
    keys = TraceKeys(**{name: getattr(trace, name) for name in TraceKeys.__struct_fields__})
    data = read_trace(trace.file, keys)
    if not isinstance(data, Visits | Tracks):
        raise refusal(trace.file, None, "holds no calls, check-ins or timed positions")
    points = None
    if data.x is not None and data.y is not None:
        x, y = data.x, data.y
        points = np.column_stack(
            Projection.around(x, y).to_metres(x, y) if data.geographic else (x, y)
        )
    if zone is not None and not data.dated:
        raise refusal(trace.file, None, "has no dates, so a time zone cannot apply to it")
    time = _on_the_wall_clock(trace, data.time, zone or trace.timezone) if data.dated else data.time
    user = np.repeat(np.arange(len(data.names)), np.diff(data.offsets))
    places, place = (data.places, data.place) if isinstance(data, Visits) else ([], None)
    return Sightings(data.names, user, time, data.dated, places, place, points), data.dropped


def _on_the_wall_clock(trace: TraceFile, time: Ints, name: str | None) -> Ints:
    zone = time_zone(trace.file, name)
    steps, step_of = np.unique(time // _STEP, return_inverse=True)
    moments = (datetime.fromtimestamp(step * _STEP // SECOND, zone) for step in steps.tolist())
    seconds = [(moment.utcoffset() or timedelta()) // timedelta(seconds=1) for moment in moments]
    local: Ints = time + np.array(seconds, np.int64)[step_of] * SECOND
    return local
