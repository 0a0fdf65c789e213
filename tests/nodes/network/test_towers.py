from math import dist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from nodes.clock import Clock
from nodes.network.towers import TowerNetwork
from testbed.traces.reader import read_trace

from support import broken, message_log, outside_data, run, write

MS, SECOND = 10**6, 10**9


def square(*positions, **cells):
    """Towers 1 to 9 at 50, 150 and 250 m each way, with a gateway at tower 1."""
    return {
        "slots": 8,
        "link.profile": "ideal",
        "map.size": ["300m", "300m"],
        "phones": [{"mobility": {"positions": positions}}],
        "cells": {"grid": [3, 3], "gateways": [1], "hop": "10ms", "reach": "80m"} | cells,
    }


def outage(at, until, **parts):
    return {"kind": "outage", "at": f"{at}s", "until": f"{until}s", **parts}


def uplink(keys, phone=1):
    """For each ping, its milliseconds on the way or why it was dropped."""
    return [
        (f["ended_ns"] - f["sent_ns"]) // MS if f["outcome"] == "delivered" else f["outcome"]
        for f in message_log(keys)
        if f["sender"] == phone
    ]


def test_delay_follows_the_route_and_out_of_reach_is_offline():
    keys = square([50, 50], [240, 60], [260, 260], [100, 100], reach="60m") | {"slots": 1}
    assert [uplink(keys, phone) for phone in (1, 2, 3, 4)] == [[10], [30], [50], ["coverage"]]
    assert run("echo", keys).summary["nodes_up"] == 4


def test_a_failed_edge_reroutes_and_then_cuts_off():
    events = [outage(2, 7, edges=[[2, 1]]), outage(4, 6, edges=[["1", "4"]])]
    assert uplink(square([150, 50]) | {"events": events}) == [
        20,
        20,
        40,
        40,
        "backhaul",
        "backhaul",
        40,
        20,
    ]


def test_a_failed_tower_hands_its_phones_over_and_relays_nothing():
    keys = square([125, 50], [250, 50], handover="1.5s") | {"events": [outage(1, 5, towers=[2])]}
    assert uplink(keys, 1) == [20, "handover", "handover", 10, 10, "handover", "handover", 20]
    assert uplink(keys, 2) == [30, 50, 50, 50, 50, 30, 30, 30]
    assert run("echo", keys).summary["handovers"] == 2


def test_a_tower_that_fails_with_messages_in_flight_accounts_for_each():
    keys = square([50, 50]) | {"link.delay": "1.5s", "events": [outage(3, 99, towers="all")]}
    assert uplink(keys) == [1510, 1510] + ["coverage"] * 6
    summary = run("echo", keys).summary
    assert (broken(summary), summary["network"]["in_flight"]) == ([], 0)


def test_a_second_gateway_takes_over():
    keys = square([250, 250], gateways=[9, 1]) | {"events": [outage(1, 2, towers=["gateway1"])]}
    assert uplink(keys)[:3] == [10, 50, 10]


def test_a_towers_capacity_is_shared_among_its_own_phones():
    keys = square([50, 50], [55, 55], [45, 45], [250, 250], capacity="6kB/s")
    keys |= {
        "slots": 200,
        "protocol.per_slot": 20,
        "protocol.padding": "494B",
        "link.buffer": "8kB",
    }
    log = [record for record in message_log(keys) if record["outcome"] == "delivered"]
    rates = [sum(f["bytes"] for f in log if f["sender"] == phone) / 200 for phone in (1, 2, 3, 4)]
    assert rates == pytest.approx([2000, 2000, 2000, 6000], rel=0.01)


points = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 999)), min_size=1, max_size=8)


@pytest.mark.slow
@given(towers=points, phones=points, seed=st.integers(0, 99))
def test_attachment_equals_a_search_of_every_tower(towers, phones, seed):
    rng = np.random.default_rng(seed)
    reach, down = rng.integers(50, 600, len(towers)), rng.random(len(towers)) < 0.3
    rows = [f"t{n},{x},{y},{reach[n]}" for n, (x, y) in enumerate(towers)]
    file = write("towers.csv", "\n".join(["tower,x,y,range", *rows]))
    plan = testbed.load("echo", {"cells.file": file}).geography.cells
    cells = TowerNetwork(plan, Clock())
    assert cells.routed.all()  # the default backhaul joins them, however they lie
    cells.fail(frozenset(name for name, failed in zip(plan.towers, down, strict=True) if failed))
    for phone, chosen in zip(phones, cells.attach(np.array(phones, float)), strict=True):
        usable = {
            n: dist(phone, t)
            for n, t in enumerate(towers)
            if dist(phone, t) <= reach[n] and not down[n]
        }
        assert usable.get(chosen) == min(usable.values(), default=None)


def test_a_real_tower_file_and_places_in_degrees():
    towers = outside_data("towers/opencellid_sample.csv.gz")
    keys = {"slots": 2, "cells": {"file": towers, "area": [47, 5, 55, 15], "reach": "30km"}}
    first = read_trace(towers)
    near = next([y, x] for x, y in zip(first.x, first.y, strict=True) if 47 < y < 55 and 5 < x < 15)
    keys["phones"] = [{"mobility": {"positions": [near, [20, -30]]}}]
    phones = run("echo", keys).summary["phones"]
    assert (phones["1"]["answers"], phones["2"]["answers"]) == (2, 0)


def delivered_rates(keys, seconds=100):
    keys |= {"slots": seconds, "protocol.per_slot": 20, "protocol.padding": "494B"}
    log = [record for record in message_log(keys) if record["outcome"] == "delivered"]
    phones = sorted({record["sender"] for record in log} - {0})
    return [sum(r["bytes"] for r in log if r["sender"] == n) / seconds for n in phones]


def test_what_a_slow_link_cannot_use_goes_to_the_others():
    keys = square(capacity="6kB/s")
    rates = ["500B/s", "2.5kB/s", "1MB/s", "1MB/s"]
    keys["phones"] = [{"mobility": {"positions": [[50, 50]]}, "link": {"rate": r}} for r in rates]
    assert delivered_rates(keys) == pytest.approx([500, *[5500 / 3] * 3], rel=0.015)


@pytest.mark.parametrize("kind", ["crash", "pause", "leave", "partition"])
def test_a_phone_with_nothing_to_get_through_takes_no_share(kind):
    keys = square(*[[50, 50]] * 20, capacity="100kbit/s") | {"protocol.padding": "1kB"}
    keys["events"] = [{"kind": kind, "nodes": list(range(2, 21)), "at": 0}]
    assert uplink(keys) == [10 + 1005 * 8 // 100] * 8


def test_a_queue_follows_its_phone_and_waits_out_the_handover():
    keys = square([125, 50], capacity="1kB/s", handover="0.5s") | {"slots": 30}
    keys |= {"protocol.per_slot": 100, "protocol.padding": "96B", "link.down.loss": 1}
    keys["events"] = [outage(2.05, 6.05, towers=[2]), {"kind": "change", "at": "1s", "per_slot": 0}]
    times = uplink(keys)
    assert len(times) == 100
    assert times[-1] == 100 * 100 + 2 * 500 + 20
