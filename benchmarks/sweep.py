"""A sweep of short runs with one job and with two, as the whole command's time."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time


def seconds(jobs, seeds):
    command = [sys.executable, "-m", "testbed", "sweep", "correlated", "--no-report"]
    command += ["--vary=protocol.V=10,100", f"--seeds={seeds}", f"--jobs={jobs}"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)
        return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    seeds, rounds = (1, 1) if parser.parse_args().quick else (100, 3)

    pairs = [(seconds(1, seeds), seconds(2, seeds)) for _ in range(rounds)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(f"{2 * seeds} runs: one job {one:.1f} s, two jobs {two:.1f} s  {ratio:.2f}x")


if __name__ == "__main__":
    main()
