"""The guard, agreement, and the warning about D."""

from pathlib import Path

import numpy as np
import pytest

import testbed

from support import broken, cli, metrics, run, verdicts


@pytest.mark.slow
@pytest.mark.parametrize("link", [{"link.loss": 0.5}, {"link.delay": "8s"}])
def test_on_a_bad_link_only_the_guard_keeps_the_papers_bound(link):
    unguarded = run("correlated", link | {"slots": 3000, "protocol.guard": False}).summary
    assert "queue_bound" in broken(unguarded)
    assert verdicts(unguarded)["queue_bound"]["ratio"] > 1.1
    assert unguarded["metrics"]["vetoes"] == 0
    guarded = run("correlated", link | {"slots": 3000}).summary
    assert not broken(guarded)
    assert guarded["metrics"]["vetoes"] > 0


@pytest.mark.slow
def test_on_a_good_link_the_guard_does_nothing():
    guarded, unguarded = (run("correlated", {"protocol.guard": on}) for on in (True, False))
    assert guarded.summary["metrics"]["vetoes"] == 0
    assert guarded.summary["digest"] == unguarded.summary["digest"]


def test_vetoes_are_the_decisions_that_the_guard_changed():
    """`random` ignores feedback, so it wants the same slots with and without the guard."""
    keys = {"protocol.policy": "random", "protocol.V": 0, "protocol.D": 1, "phones.0.budget": 0.7}
    guarded, unguarded = (run("correlated", keys | {"protocol.guard": on}) for on in (True, False))
    sensed = [[r.series[f"phone_{n}_sensed"] for n in range(1, 6)] for r in (guarded, unguarded)]
    assert guarded.summary["metrics"]["vetoes"] == pytest.approx(np.not_equal(*sensed).mean())
    assert guarded.summary["metrics"]["vetoes"] > 0


@pytest.mark.slow
def test_vetoes_are_shown_beside_the_verdict():
    arguments = "run", "correlated", "--set", "link.loss=0.5", "--out", "out", "--report"
    [line] = (n for n in cli(*arguments).stdout.splitlines() if n.startswith("queue_bound"))
    shown = f"a safeguard overruled {100 * metrics('out')['vetoes']:.3g}% of decisions (vetoes)"
    assert line.endswith(shown)
    assert shown in Path("out/report.html").read_text()


@pytest.mark.slow
def test_empty_regions_do_not_count_as_agreeing():
    keys = {"link.loss": 0.5, "map.size": ["1km", "1km"], "mobility.positions": [[10, 10]]}
    one, many = (run("correlated", keys | {"map.regions": [n, n]}) for n in (1, 8))
    assert many.summary["metrics"]["agreement"] == one.summary["metrics"]["agreement"] < 0.9
    assert [row["agreement"] for row in many.tables["regions"]][1:] == [None] * 63


@pytest.mark.parametrize("kind", ["leave", "crash"])
def test_slots_in_which_no_phone_decides_do_not_count_as_agreeing(kind):
    events = [{"kind": kind, "nodes": 1.0, "at": "300s"}]
    agreement = run("correlated", {"link.loss": 0.5, "events": events}).series["agreement"]
    assert agreement[-1] == agreement[299] < 0.9


@pytest.mark.parametrize(
    ("keys", "too_slow"),
    [
        ({"cells": {"grid": [1, 1], "capacity": "400bit/s"}}, True),
        ({"cells": {"capacity": "800bit/s"}, "mobility.positions": [[9, 9]]}, True),
        ({"cells": {"grid": [1, 1], "capacity": "40kbit/s"}}, False),
        ({"link": {"profile": "3g", "promotion_delay": True}, "slot": "200ms"}, True),
    ],
)
def test_the_warning_about_d_counts_towers_and_waking(keys, too_slow):
    warnings = testbed.load("correlated", keys).warnings
    assert any("too slow for D" in warning for warning in warnings) == too_slow
    if "cells" in keys:
        assert (metrics("correlated", keys | {"slots": 200})["stale"] > 0.1) == too_slow
