"""What separate processes cost: time against one process, start-up, and memory (Linux only)."""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import testbed


def running_seconds(scenario, **options):
    summary = testbed.run(scenario, **options).summary
    startup = summary.get("coordination", {}).get("startup_seconds", 0)
    return summary["wall_seconds"] - startup, summary["digest"]


def five_phones(slots, rounds):
    scenario = testbed.load("correlated", {"slots": slots})
    testbed.run(scenario)  # imports, and the optimum
    ratios, sims = [], []
    for _ in range(rounds):
        sim, digest = running_seconds(scenario)
        procs, same_digest = running_seconds(scenario, mode="procs")
        assert digest == same_digest
        ratios.append(procs / sim)
        sims.append(sim)
    print(f"correlated, 5 phones, {slots:,} slots, median of {rounds} rounds")
    print(f"  sim takes {statistics.median(sims) / slots * 1e6:.0f} us a slot")
    print(f"  procs, in 6 processes, takes {statistics.median(ratios):.1f}x that, start-up aside")


def megabytes(pid):
    """Resident, and this process's share of that once shared libraries are divided up."""
    text = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return [
        int(re.search(rf"^{key}: +(\d+)", text, re.M)[1]) * 1024 / 1e6 for key in ("Rss", "Pss")
    ]


def many_processes(protocol, phones):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "testbed", "run", protocol, "--mode=procs", "--json"]
        command += ["--no-report", "--out", folder]
        options = [f"--workers={phones + 1}", f"--set=phones.0.count={phones}", "--set=slots=1e6"]
        with subprocess.Popen([*command, *options], stdout=subprocess.PIPE) as run:
            try:
                series = Path(folder, "series.csv")
                while not (series.exists() and series.read_text().count("\n") > 80):
                    assert run.poll() is None
                    time.sleep(0.2)
                events = Path(folder, "events.jsonl").read_text().splitlines()
                memory = [megabytes(json.loads(event)["pid"]) for event in events]
            finally:
                run.terminate()
            summary = json.load(run.stdout)
    resident, share = map(max, zip(*memory, strict=True))
    startup = summary["coordination"]["startup_seconds"]
    print(f"{protocol}, {phones} phones, {summary['processes']} processes")
    print(f"  ready in {startup:.1f} s")
    print(f"  at most {resident:.0f} MB resident a process, or {share:.0f} MB with sharing counted")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    slots, rounds, phones = (50, 1, 2) if parser.parse_args().quick else (3000, 5, 100)
    five_phones(slots, rounds)
    for protocol in ("echo", "correlated") if sys.platform == "linux" else ():
        many_processes(protocol, phones)


if __name__ == "__main__":
    main()
