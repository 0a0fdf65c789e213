"""The tables of docs/protocols/dps.md: policies, predictors, and the time at ten times the size.

The Athens street graph and the SUMO trace are looked for in the folder that TESTBED_DATA names.
"""

import argparse
import os
import time
from pathlib import Path
from statistics import mean, stdev

import numpy as np

import testbed
from protocols import dps

QUIET = {"series.every": 1000, "protocol.batch": 100}  # no metric changes if all arrives
ATHENS, SUMO = "osmnx/athens_pneuma.graphml", "sumo/grid_metres.fcd.xml"
POLICIES = {policy: {"protocol.policy": policy} for policy in ("paper", "auction", "random")}
PREDICTORS = {name: {"protocol.predictor": name} for name in ("known", "directional")}
COLUMNS = ("expected_qoi", "qoi", "samples", "participants", "disuniformity", "accuracy")


def public(name):
    path = Path(os.environ.get("TESTBED_DATA", "."), name)
    if not path.exists():
        print(f"\nNo {name} in the folder that TESTBED_DATA names; going on without it")
    return path.exists() and path


def grounds():
    yield "streets", {}
    if file := public(ATHENS):
        yield "Athens", {"map": {}, "mobility.file": file}
    if file := public(SUMO):
        keys = {"map": {}, "mobility": {"model": "trace", "file": file}, "protocol.batch": 1}
        yield "SUMO", keys
        yield "SUMO overlaid, budget 10", keys | {"mobility.overlay": True, "protocol.budget": 10}


def compare(title, base, variants, seeds):
    print(f"\n{title:24}", *(f"{name:>13}" for name in (*COLUMNS, "s.d. of qoi")))
    for label, keys in variants.items():
        scenario = testbed.load("dps", QUIET | base | keys)
        runs = [testbed.run(scenario, seed=seed).summary["metrics"] for seed in seeds]
        figures = [mean(run[name] or 0 for run in runs) for name in COLUMNS]
        figures.append(stdev(run["qoi"] for run in runs) if len(runs) > 1 else 0)
        print(f"{label:24}", *(f"{figure:13.5g}" for figure in figures), flush=True)


def cpu_seconds(action, repeats):
    def once():
        started = time.process_time()
        action()
        return time.process_time() - started

    return min(once() for _ in range(repeats))


def planner_alone(candidates, budget):
    """Random walks that reach every cell of the paper's map: the densest case for the chain."""
    rng = np.random.default_rng(1)
    history = rng.uniform(0, (200, 500), (candidates, 1, 2))
    history = history + rng.normal(0, 4, (candidates, 100, 2)).cumsum(axis=1)
    here = rng.uniform(0, (200, 500), (candidates, 1, 2))
    sensors, prices = rng.random((candidates, 3)) < 0.5, rng.integers(1, 21, candidates)
    tasks = [dps.Task(budget=budget)] * 3
    return lambda: dps.plan(tasks, (0, 0, 200, 500), here, sensors, prices, history=history)


def speed(sizes, base, repeats):
    print(f"\nCPU seconds, best of {repeats}")
    for count in sizes:
        keys = base | {"phones.0.count": count}
        for label, action in (
            ("a run", lambda keys=keys: testbed.run(testbed.load("dps", keys))),
            ("a quiet run", lambda keys=keys: testbed.run(testbed.load("dps", keys | QUIET))),
            ("plan() on random walks", planner_alone(count, 200)),
        ):
            print(
                f"{count:6,} candidates, {label:24}{cpu_seconds(action, repeats):8.2f}", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    quick = parser.parse_args().quick
    small = {"slots": 15, "phones.0.count": 4} if quick else {}
    few = {"protocol.history": 4} if quick else {}
    seeds = [1] if quick else [1, 2, 3, 4, 5]

    print(f"Means of seeds {seeds}")
    for name, keys in grounds():
        variants = {label: few | policy for label, policy in POLICIES.items()} | PREDICTORS
        only_paper = quick and name != "streets"  # reading a file again takes most of the time
        compare(name, keys | small, {"paper": few} if only_paper else variants, seeds)
    compare("budget 50", small | few | {"protocol.budget": 50}, POLICIES, seeds)
    compare("training", small, {"evaluated": {"protocol.training": "evaluated"}}, seeds)
    faults = {
        f"{share:.0%} drop out": {"events": [{"kind": "leave", "nodes": share, "at": "3 slots"}]}
        for share in (0.25, 0.5, 0.75)
    } | {"dead link": {"link.loss": 1}}
    compare("faults", small | few | {"protocol.batch": 1}, faults, seeds)
    speed(
        (4, 40) if quick else (618, 6180), {"slots": 15} | few if quick else {}, 1 if quick else 2
    )


if __name__ == "__main__":
    main()
