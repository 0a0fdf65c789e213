"""A finished run as an OpenMetrics file, from which promtool makes a Prometheus database."""

from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from prometheus_client import Metric as Family
from prometheus_client.openmetrics.exposition import generate_latest

from testbed.errors import InputError
from testbed.metrics.families import families, sources
from testbed.storage.run_reader import SavedRun
from testbed.text import write_output

MAX_EXPORTED_ROWS = 4000
LONGEST_SECONDS = 3600
LONGEST_GAP_SECONDS = 60  # Prometheus forgets a series after five minutes


class _Collector:
    def __init__(self, found: list[Family]) -> None:
        self._found = found

    def collect(self) -> list[Family]:
        return self._found


def export(folder: Path, out: Path, *, force: bool) -> tuple[datetime, datetime]:
    """Returns the period. It ends when the run did: samples in the future would block others."""
    run = SavedRun(folder)
    series = run.series(MAX_EXPORTED_ROWS)
    seconds = series["seconds"]
    gaps = [later - earlier for earlier, later in pairwise([0, *seconds])]
    if not gaps or min(gaps) <= 0:
        raise InputError(f"{folder}: series.csv has no rows, or its seconds do not increase")
    # Emulated seconds become real ones where they can: samples need their own milliseconds.
    scale = min(
        max(1, 0.002 / min(gaps)), LONGEST_GAP_SECONDS / max(gaps), LONGEST_SECONDS / seconds[-1]
    )
    by_millisecond = {
        round((int(run.ended_at) - (seconds[-1] - at) * scale) * 1000): row
        for row, at in enumerate(seconds)
    }
    times = [millisecond / 1000 for millisecond in by_millisecond]
    kept = {
        name: [column[row] for row in by_millisecond.values()] for name, column in series.items()
    }
    found = families(run.name, run.summary, sources(run.catalog, list(series)), kept, times)
    text = generate_latest(_Collector(found))  # type: ignore[no-untyped-call]
    write_output(out, text, ours=b"# HELP testbed_", force=force)
    return datetime.fromtimestamp(times[0], UTC), datetime.fromtimestamp(times[-1], UTC)
