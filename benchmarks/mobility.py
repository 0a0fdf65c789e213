"""The cost of a slot for moving phones, as the towers multiply, beside a search of every tower."""

import argparse
import time

import numpy as np

import testbed


def slot_seconds(phones, side, slots):
    """Phones ping every slot. Building the world is left out, by taking two lengths of run."""
    keys = {
        "phones.0.count": phones,
        "map.size": ["10km", "10km"],
        "mobility": {"model": "waypoint", "speed": "1m/s", "top_speed": "15m/s"},
        "cells": {"grid": [side, side], "capacity": "100Mbit/s"},
    }
    if not side:
        del keys["cells"], keys["mobility"], keys["map.size"]

    def best(length):
        scenario = testbed.load("echo", keys | {"slots": length})
        return min(testbed.run(scenario).summary["wall_seconds"] for _ in range(3))

    return (best(slots + 1) - best(1)) / slots


def search_seconds(phones, side):
    rng = np.random.default_rng(1)
    positions, towers = rng.random((phones, 2)), rng.random((side * side, 2))
    started = time.perf_counter()
    for chunk in np.array_split(positions, 100):
        np.hypot(*(chunk[:, None] - towers).T).argmin(axis=0)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    phones, sides, slots = (
        (100, (2, 4), 5) if parser.parse_args().quick else (10_000, (10, 100), 20)
    )
    still = slot_seconds(phones, 0, slots)
    print(f"echo, {phones:,} phones: {still * 1000:.0f} ms a slot with no map")
    for side in sides:
        moving, search = slot_seconds(phones, side, slots), search_seconds(phones, side)
        print(
            f"moving among {side * side:>6,} towers: {moving / still:.2f}x that; "
            f"a search of every tower would add {search / still:.2f}x"
        )


if __name__ == "__main__":
    main()
