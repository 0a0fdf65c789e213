"""The figures of docs/protocols/icrowd.md: speed, and policies on generated and public data.

Times are CPU times. TESTBED_DATA names the folder of the public data.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import get_args

import numpy as np
from msgspec import msgpack
from scipy import sparse

import testbed
from protocols.icrowd import plan
from protocols.icrowd.forecast import predict
from protocols.icrowd.messages import History
from protocols.icrowd.settings import PolicyName
from testbed.runner.briefing import brief

POLICIES = get_args(PolicyName)
PARTS = "speed", "submodlib", "goal1", "goal2", "public"
NEW_YORK = {"zone": "America/New_York", "towers": 30, "hours": ["8h", "24h"], "training": "28d"}
PUBLIC = {
    "Gowalla": ("checkins/gowalla_nyc.tsv.gz", NEW_YORK | {"first_day": "2010-09-27"}, "4h"),
    "Foursquare": (
        "checkins/foursquare_nyc_val.csv.gz",
        NEW_YORK | {"first_day": "2012-12-10"},
        "4h",
    ),
    "VAST": ("cdr/vast2008_synthetic_cdr.csv", {}, "1h"),
}


def timed(action, *arguments, **keys):
    start = time.process_time()
    return action(*arguments, **keys), time.process_time() - start


def generated(town):
    """The shipped scenario's prediction, as a caller of `plan` would hold it."""
    scenario = testbed.load("icrowd", town)
    protocol = scenario.new_protocol()
    history = msgpack.decode(brief(scenario, protocol)[0][0], type=History)
    sizes = scenario.phone_count, protocol.slots, protocol.slot, protocol.timetable.day_length
    return sparse.hstack(predict(history, *sizes).by_cycle, format="csr"), protocol.slots


def speed(town, budget):
    chances, cycles = generated(town)
    found, seconds = timed(plan, chances, cycles=cycles, budget=budget)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e6 if sys.platform == "darwin" else 1e6 / 1024
    print(f"best, {chances.shape[0]:,} users: {seconds:.1f} s, {peak:.0f} MB, {found}")


def against_submodlib(town, budget):
    try:
        from submodlib import ProbabilisticSetCoverFunction
    except ImportError:
        print("submodlib-py is not installed, so it is not compared")
        return
    chances, cycles = generated(town)
    users, cells = chances.shape

    def theirs():
        rows = [[0.0] * cells for _ in range(users)]  # far quicker than `toarray().tolist()`
        entries = chances.tocoo()
        for user, cell, p in zip(
            *(a.tolist() for a in (*entries.coords, entries.data)), strict=True
        ):
            rows[user][cell] = p
        listed = time.process_time()
        cover = ProbabilisticSetCoverFunction(users, rows, cells)
        picks = cover.maximize(budget // 50, "LazyGreedy", show_progress=False)
        return [user for user, _ in picks], time.process_time() - listed

    (chosen, own), whole = timed(theirs)
    coverage = 1 - np.prod(1 - chances[chosen].toarray(), axis=0).mean()
    print(f"submodlib-py: coverage {coverage:.6f} in {whole:.2f} s ({own:.2f} s given its lists)")
    for policy in ("paper", "best"):
        found, seconds = timed(
            plan, chances, cycles=cycles, policy=policy, k=1, bonus=0, budget=budget
        )
        faster = f"{whole / seconds:.1f} times as fast"
        print(f"{policy}: coverage {found.expected_coverage:.6f} in {seconds:.2f} s, {faster}")


def compare(title, source, keys, names, policies):
    print(f"\n{title}\n{'':10}", *(f"{name:>17}" for name in (*names, "seconds a run")))
    for policy in policies:
        scenario = testbed.load(source, keys | {"protocol.policy": policy})
        result, seconds = timed(testbed.run, scenario)
        figures = *(result.summary["metrics"][name] for name in names), seconds
        print(f"{policy:10}", *(f"{figure:17.4g}" for figure in figures), flush=True)
    print(scenario, f"radio {result.summary['radio']['joules']:,.0f} J in the last run")


def goal_1(town, policies):
    names = "expected_coverage", "coverage", "upper_bound", "participants", "saved_joules"
    for base, bonus in ((50, 1), (10, 1), (50, 0)):
        keys = town | {"protocol.base": base, "protocol.bonus": bonus}
        compare(f"Goal 1, base {base}, bonus {bonus}", "icrowd", keys, names, policies)


def goal_2(town, policies):
    names = "participants", "covered_least", "covered_mean", "tower_least", "goal_met"
    for ratio in (0.85, 0.95):
        keys = town | {"protocol.ratio": ratio}
        compare(f"Goal 2, ratio {ratio}", "icrowd-goal2", keys, names, policies)


def public(files, policies):
    data = Path(os.environ.get("TESTBED_DATA", "."))
    names = "expected_coverage", "coverage", "upper_bound", "participants"
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        source = Path(folder, "public.toml")
        source.write_text("format = 1")
        for title in files:
            file, keys, slot = PUBLIC[title]
            if not (data / file).exists():
                print(f"\n{title}: no {file} in TESTBED_DATA, so it is left out")
                continue
            keys = keys | {"name": "icrowd", "calls": {"file": str(data / file)}}
            keys = {"slot": slot, "protocol": keys | {"k": 3, "budget": 3000}}
            compare(title, source, keys, names, policies)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    parser.add_argument("--only", choices=PARTS)
    options = parser.parse_args()
    town, budget, policies, files = {}, 30_000, POLICIES, list(PUBLIC)
    if options.quick:
        town = {"phones.0.count": 100, "protocol.towers": 5, "slots": 5}
        budget, policies, files = 500, ["max_enum"], ["VAST"]
    parts = {
        "speed": lambda: speed(town, budget),  # first, so that the peak of memory is its own
        "submodlib": lambda: against_submodlib(town, budget),
        "goal1": lambda: goal_1(town, policies),
        "goal2": lambda: goal_2(town, policies),
        "public": lambda: public(files, policies),
    }
    for name, part in parts.items():
        if options.only in (None, name):
            part()


if __name__ == "__main__":
    main()
