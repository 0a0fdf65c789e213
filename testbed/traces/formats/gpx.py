"""GPX 1.0 and 1.1. Each <trk> is a track, and a phone is absent between its segments."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from protocols.api.files import TraceKeys
from testbed.text import shorten
from testbed.traces.assembly import to_tracks
from testbed.traces.data import Tracks
from testbed.traces.files.text import BAD_ENCODING, file_error
from testbed.traces.files.xml import elements
from testbed.traces.records import parse_records
from testbed.traces.tables.delimited import frames_from_rows


def read(path: Path, keys: TraceKeys) -> Tracks:
    titles: list[str] = []

    def points() -> Iterator[tuple[int | str | None, ...]]:
        found = timed = False
        for element in elements(path, "gpx", ("trk", "trkpt")):
            get, segment = element.values.get, element.outer
            if element.tag == "trk" and segment.tag == "gpx":
                titles.append(get("<name") or str(len(titles) + 1))
                if "\ufffd" in titles[-1]:
                    problem = f"found {shorten(titles[-1])!r}; {BAD_ENCODING}"
                    raise file_error(path, problem, element.line)
            elif segment.outer.tag == "trk" and segment.outer.outer.tag == "gpx":
                found, timed = True, timed or bool(get("<time"))
                track, part = str(len(titles)), str(segment.number)
                yield element.line, track, part, get("<time"), get("lon"), get("lat")
        if not timed:
            what = "no times at all" if found else "no track points (routes and waypoints are not)"
            raise file_error(path, f"found {what}; expected each <trkpt> to hold a <time>")

    frames = frames_from_rows(path, ["id", "part", "time", "x", "y"], points())
    records = parse_records(path, frames, keys, geographic=True)
    uses = Counter(titles)
    names = [f"{title} ({n})" if uses[title] > 1 else title for n, title in enumerate(titles, 1)]
    records.labels["id"] = [names[int(track)] for track in records.labels["id"]]
    return to_tracks(records, keys)
