"""What `--metrics` costs while it is scraped every second, and how large a scrape is."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener


def run(scenario, settings, *, scraped):
    """The run's CPU seconds, and its last scrape. It is scraped from outside, as by Prometheus."""
    options = [f"--set={setting}" for setting in ("link.loss=0.01", "link.jitter=10ms", *settings)]
    options += ["--no-report", *(["--metrics=0"] if scraped else [])]
    page = ""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "testbed", "run", scenario, "--out", folder, *options]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            url = scraped and re.search(r"http://\S+/metrics", process.stderr.readline())[0]
            while url and not re.search(r"^testbed_run_complete.* 1\.0$", page, re.MULTILINE):
                time.sleep(1)
                page = build_opener(ProxyHandler({})).open(url).read().decode()
            _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, page


def cost(label, scenario, settings, rounds):
    """The two runs of a pair share one core, so that a busy machine slows both alike."""
    costs = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(rounds):
            pair = [pool.submit(run, scenario, settings, scraped=on) for on in (False, True)]
            plain, scraped = (job.result()[0] for job in pair)
            costs.append(1 - plain / scraped)
    spread = f"from {min(costs):.1%} to {max(costs):.1%} in {rounds} pairs"
    print(f"{label}: metrics cost {statistics.median(costs):.1%} of throughput ({spread})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    scale, rounds = (0.01, 1) if parser.parse_args().quick else (1, 5)
    cost("echo, 1,000 phones", "echo", ["phones.0.count=1000", f"slots={200 * scale}"], rounds)
    cost("correlated, 5 phones", "correlated", [f"slots={15_000 * scale}"], rounds)

    regions = [f"{{count = 5, region = {n}}}" for n in range(int(2000 * scale))]
    _, page = run("correlated", [f"phones=[{','.join(regions)}]", "slots=15"], scraped=True)
    series = sum(line.startswith("testbed_") for line in page.splitlines())
    print(f"correlated, {5 * len(regions):,} phones: a scrape has {series} series")


if __name__ == "__main__":
    main()
