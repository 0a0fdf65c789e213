"""Sends traffic through the testbed, and holds a figure from it beside its reference."""

import csv
import tempfile
from math import inf, sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np

import testbed
from protocols.api import SECOND

SOURCE = f"{Path(__file__).absolute().with_name('source.py')}:Source"
BATCHES = 20


class Figure(NamedTuple):
    name: str
    measured: float
    reference: float
    noise: float | None = None
    """The standard error, relative to the reference, if the figure estimates it from a sample."""

    @property
    def error(self):
        if self.reference == 0:
            return 0 if self.measured == 0 else inf
        return self.measured / self.reference - 1


def estimate(name, sample, reference, statistic=np.mean):
    """Neighbours in a sample are correlated, so the standard error comes from long batches."""
    batches = [statistic(batch) for batch in np.array_split(sample, BATCHES)]
    noise = np.std(batches, ddof=1) / sqrt(BATCHES) / reference
    return Figure(name, statistic(sample), reference, noise)


def poisson_times(rng, per_second, count):
    """In nanoseconds, and all different."""
    return np.cumsum(np.ceil(rng.exponential(SECOND / per_second, count)).astype(np.int64))


def carry(times, sizes, keys, phones=1, drain=600):
    """Each message's delay in nanoseconds, or NaN if it was dropped.

    `keys` override a scenario of ideal links, which runs for `drain` seconds after the last send.
    `sizes` and `phones` are one value for all messages, or one for each.
    """
    script = np.column_stack(np.broadcast_arrays(phones, times, sizes))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "script.npy", script)
        (folder / "source.toml").write_text('link.profile = "ideal"')
        base = {
            "protocol": {"name": SOURCE, "script": str(folder / "script.npy")},
            "phones": [{"count": int(np.max(phones))}],
            "slot": "100s",
            "slots": int(times[-1] / SECOND + drain) // 100 + 1,
        }
        scenario = testbed.load(folder / "source.toml", base | keys)
        testbed.run(scenario, out=folder / "run", log_messages=True, report=False)
        log, ends = read_log(folder / "run" / "messages.csv")
    logged, scripted = np.lexsort(log.T), np.lexsort(script.T)
    if not np.array_equal(log[logged], script[scripted]):
        raise RuntimeError("messages.csv does not list exactly the messages that were to be sent")
    delays = np.empty(len(script))
    delays[scripted] = ends[logged]
    return delays


def read_log(path):
    """Rows of (phone, time, size), and the delay of each."""
    sends, delays = [], []
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            sent = int(row["sent_ns"])
            sends.append((int(row["sender"]), sent, int(row["bytes"])))
            delays.append(int(row["ended_ns"]) - sent if row["outcome"] == "delivered" else np.nan)
    return np.array(sends), np.array(delays, dtype=float)
