import json
from pathlib import Path

import pytest

from support import broken, message_log, plugin, run

SECOND = 10**9


def cut_senders(log):
    return {record["sender"] for record in log if record["outcome"] == "partition"}


def test_a_partition_stops_messages_in_flight_and_then_heals():
    event = {"kind": "partition", "nodes": ["2"], "at": "10s", "until": "20s"}
    keys = {"slots": 30, "link.delay": "2.5s", "events": [event]}
    log = message_log(keys)
    lost = [f["sent_ns"] // SECOND for f in log if f["outcome"] == "partition" and f["sender"]]
    assert lost == list(range(8, 20))
    assert cut_senders(log) == {0, 2}
    assert not broken(run("echo", keys).summary)
    events = map(json.loads, Path("logged/events.jsonl").read_text().splitlines())
    assert [(e["event"], e["seconds"], e["nodes"]) for e in events] == [
        ("fault_began", 10, ["2"]),
        ("fault_ended", 20, ["2"]),
        ("fault_recovered", 26, ["2"]),
    ]


@pytest.mark.parametrize(("way", "senders"), [("up", {1, 2, 3, 4, 5}), ("down", {0})])
def test_a_partition_of_one_way(way, senders):
    event = {"kind": "partition", "nodes": "platform", "direction": way, "at": 0}
    assert cut_senders(message_log({"slots": 3, "events": [event]})) == senders


def test_nodes_can_be_a_group_or_a_share():
    def cut(nodes, seed=1):
        phones = [{"count": 18}, {"count": 2, "name": "<b>"}]
        events = [{"kind": "partition", "nodes": nodes, "at": 0}]
        return cut_senders(
            message_log({"slots": 1, "seed": seed, "phones": phones, "events": events})
        )

    assert cut(["<b>", 1]) == {1, 19, 20}
    assert len(cut(0.25)) == 5
    assert cut(0.25) < cut(0.5) != cut(0.5, seed=2)


def test_overlapping_faults_unwind_in_any_order():
    events = [
        {"kind": "degrade", "at": "4s", "until": "8s", "up": {"delay": "300ms"}},
        {"kind": "degrade", "at": "2s", "until": "6s", "delay": "200ms"},
        {"kind": "degrade", "at": "5s", "until": "7s", "down": {"loss": 1}},
    ]
    keys = {"slots": 9, "phones.0.count": 1, "link.profile": "ideal", "events": events}
    log = message_log(keys)
    delays = [
        (record["ended_ns"] - record["sent_ns"]) // 10**6 for record in log if record["sender"]
    ]
    assert delays == [0, 0, 200, 200, 300, 300, 300, 300, 0]
    assert [record["sent_ns"] // SECOND for record in log if record["outcome"] == "loss"] == [5, 6]


def test_a_link_recovers_promptly_from_a_period_at_a_low_rate():
    event = {"kind": "degrade", "at": "1s", "until": "10s", "rate": "1B/s"}
    log = message_log({"slots": 12, "protocol.padding": "1kB", "events": [event]})
    ended = [(f["outcome"], f["ended_ns"] // SECOND) for f in log if f["sender"] == 1]
    assert ended == [("delivered", second) for second in [0, *[10] * 10, 11]]


def test_a_fault_at_time_zero_is_there_when_the_nodes_start():
    keys = plugin("""
        class Eager(Role):
            def on_start(self):
                self.ctx.send(PLATFORM, "first")
        class Mine(Protocol):
            phone_role = Eager
    """)
    events = [{"kind": "degrade", "at": 0, "until": "1ms", "loss": 1}]
    assert run("echo", keys | {"events": events}).summary["network"]["dropped"] == {"loss": 5}


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "partition"}, "partition"),
        ({"kind": "outage", "towers": "all"}, "coverage"),
        ({"kind": "outage", "towers": ["gateway1"]}, "backhaul"),
    ],
)
def test_a_short_break_drops_all_that_is_in_flight_and_nothing_else(fault, reason):
    keys = {"slots": 5, "phones.0.count": 1, "link.delay": "2s", "cells": {}}
    log = message_log(keys | {"events": [fault | {"at": "1.2s", "until": "1.3s"}]})
    assert [f["outcome"] for f in log if f["sender"]] == [reason, reason, "delivered"]


def test_a_message_that_a_partition_dropped_holds_up_no_other():
    events = [
        {"kind": "degrade", "at": 0, "until": "0.5s", "delay": "8s"},
        {"kind": "partition", "at": "0.6s", "until": "0.7s"},
    ]
    log = message_log({"slots": 3, "phones.0.count": 1, "events": events})
    assert [f["ended_ns"] // SECOND for f in log if f["sender"]] == [1, 2]


HEARD = """
    class Counter(Role):
        def on_slot(self, slot):
            if self.ctx.id:
                delay = self.ctx.random("delay").randrange(10) * 10 * MILLISECOND
                self.ctx.set_timer(delay, lambda: self.ctx.send(PLATFORM, self.ctx.now))
        def on_message(self, sender, message):
            self.ctx.observe([sender, message])

    class Listener(Judge):
        def on_start(self):
            self.rows = []
        def on_observation(self, time, node, observation):
            self.rows.append({"sender": observation[0], "sent": observation[1]})
        def tables(self):
            return {"heard": self.rows}

    class Mine(Protocol):
        phone_role, platform_role, judge = Counter, Counter, Listener
"""
OFTEN = {"mtbf": "0.5s", "mttr": "0.5s"}


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "degrade", "loss": 0.001, **OFTEN},
        {"kind": "degrade", "delay": "5ms", "jitter": 0, **OFTEN},
        {"kind": "degrade", "jitter": "1ms", **OFTEN},
        {"kind": "degrade", "rate": "50B/s", **OFTEN},
        {"kind": "outage", "edges": [["1", "2"]], **OFTEN},
        {"kind": "pause", "nodes": ["platform"], **OFTEN},
    ],
)
def test_no_fault_reorders_messages(fault):
    keys = plugin(HEARD) | {"slots": 400, "slot": "100ms", "events": [fault]}
    keys |= {"link": {"delay": "1s", "jitter": "900ms"}, "mobility.positions": [[500, 100]] * 2}
    keys["cells"] = {"gateways": [1], "hop": "300ms"}
    heard = run("echo", keys | {"phones.0.count": 2}).tables["heard"]
    for phone in (1, 2):
        sent = [row["sent"] for row in heard if row["sender"] == phone]
        assert len(sent) > 350
        assert sent == sorted(sent)


@pytest.mark.parametrize("mode", [{}, {"mode": "procs", "workers": 2}], ids=["sim", "procs"])
def test_a_node_that_resumes_reads_in_the_order_of_arrival(mode):
    """Some pauses end just as a message arrives."""
    pauses = [
        {"kind": "pause", "nodes": ["platform"], "at": f"{n}s", "until": f"{n}.{n + 50}s"}
        for n in range(10)
    ]
    keys = plugin(HEARD) | {"slots": 100, "slot": "100ms", "events": pauses}
    keys["link"] = {"profile": "ideal", "delay": "50ms"}
    heard = [(row["sent"], row["sender"]) for row in run("echo", keys, **mode).tables["heard"]]
    assert len(heard) > 490
    assert heard == sorted(heard)


def test_a_partition_spares_what_a_paused_node_has_already_received():
    events = [
        {"kind": "pause", "nodes": ["platform"], "at": 0, "until": "2.5s"},
        {"kind": "partition", "at": "2.2s"},
    ]
    up = run("echo", {"slots": 3, "events": events}).summary["network"]["up"]
    assert (up["delivered"], up["dropped"]) == (15, {})
