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
    assert {f["sent_ns"] // SECOND for f in log if f["outcome"] == "delivered"} == {0, 10, 11}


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
