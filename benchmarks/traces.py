"""How the time and the peak memory of reading a table of positions grow with its length."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

PHONES = 1000

# A process of its own for each size. Linux's ru_maxrss would include the parent's peak.
READ = """
import re, resource, sys, time
from pathlib import Path
import testbed.traces.formats.table
from testbed.traces.reader import read_trace

def peak():
    if sys.platform == "linux":
        return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

began = time.perf_counter()
tracks = read_trace(Path(sys.argv[1]))
print(len(tracks.time), time.perf_counter() - began, peak())
"""


def write_table(path, points):
    """Every phone reports every five seconds, so the reader must sort the rows into tracks."""
    random = np.random.default_rng(1)
    with path.open("wb") as file:
        for first in range(0, points, 500_000):
            row = np.arange(first, min(first + 500_000, points))
            pl.DataFrame(
                {
                    "id": row % PHONES,
                    "time": np.datetime64("2019-06-02", "ms") + row // PHONES * 5000,
                    "lat": random.uniform(40.5, 40.9, len(row)),
                    "lon": random.uniform(-74.2, -73.7, len(row)),
                }
            ).write_csv(file, include_header=not first, datetime_format="%FT%TZ", float_precision=6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    sizes = [10**4, 10**5] if parser.parse_args().quick else [10**6, 3 * 10**6, 10**7]
    base = None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "positions.csv")
        for points in sizes:
            write_table(path, points)
            output = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
            kept, seconds, memory = map(float, output.split())
            assert kept == points
            base = base or (seconds, memory)
            print(
                f"{points:,} points ({points / sizes[0]:.0f}x), "
                f"{path.stat().st_size / 1e6:.0f} MB: "
                f"{seconds:.2f} s ({seconds / base[0]:.1f}x), "
                f"peak {memory / 1e6:.0f} MB ({memory / base[1]:.1f}x)"
            )


if __name__ == "__main__":
    main()
