"""What links do, measured from whole runs and set against closed forms."""

from heapq import heappush
from itertools import count, groupby, pairwise
from statistics import mean, pstdev

import msgspec
import pytest

from nodes.network import link as link_module
from nodes.network.link import Inbox, Link
from nodes.network.queue import SendQueue

from support import broken, message_log, run, verdicts, write

MS = 1_000_000
PROBE = {"phones.0.count": 1, "link.profile": "ideal"}


def uplink(overrides, slots=1000):
    return [
        record for record in message_log(PROBE | {"slots": slots} | overrides) if record["sender"]
    ]


def delays(log):
    return [
        record["ended_ns"] - record["sent_ns"] for record in log if record["outcome"] == "delivered"
    ]


def loss_and_burst(link):
    """Over 60,000 messages, one a slot, so that the log is in their order."""
    lost = [record["outcome"] == "loss" for record in uplink({"link.up": link}, 60_000)]
    return mean(lost), mean(len(list(run)) for is_lost, run in groupby(lost) if is_lost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "loss", "burst"),
    [
        ({"loss": 0.2}, 0.2, 1 / 0.8),
        ({"loss": 0.2, "burst": 5}, 0.2, 5),
        ({"loss": 0.8, "burst": 1}, 0.8, 4),  # no shorter bursts can give that loss
        ({"burst": {"p": 0.05, "r": 0.25}}, 0.05 / 0.3, 4),
        ({"burst": {"p": 0.1, "r": 0.3, "bad": 0.7, "good": 0.05}}, (0.07 + 0.015) / 0.4, None),
        ({"burst": {"p": 0.1, "r": 0.4}, "loss": 0.5}, 1 - 0.8 * 0.5, None),
    ],
)
def test_loss_and_burst_length(link, loss, burst):
    measured_loss, measured_burst = loss_and_burst(link)
    assert measured_loss == pytest.approx(loss, abs=0.012)
    assert burst is None or measured_burst == pytest.approx(burst, rel=0.05)


@pytest.mark.parametrize("burst", [{}, {"burst": 3}])
@pytest.mark.parametrize("loss", [0, 1])
def test_no_loss_and_total_loss_are_exact(loss, burst):
    log = uplink({"link.up": {"loss": loss, **burst}})
    assert {record["outcome"] for record in log} == {"loss" if loss else "delivered"}


@pytest.mark.slow
def test_jitter_is_uniform_around_the_delay():
    measured = delays(uplink({"link.delay": "40ms", "link.jitter": "10ms"}, 20_000))
    assert 30 * MS <= min(measured) < 30.1 * MS < 49.9 * MS < max(measured) <= 50 * MS
    assert mean(measured) == pytest.approx(40 * MS, rel=0.004)
    assert pstdev(measured) == pytest.approx(10 * MS / 3**0.5, rel=0.02)


@pytest.mark.slow
def test_jitter_beyond_the_delay_is_cut_at_zero():
    measured = delays(uplink({"link.delay": "10ms", "link.jitter": "30ms"}, 20_000))
    assert min(measured) == 1
    assert mean(measured) == pytest.approx((10 + 30) ** 2 / (4 * 30) * MS, rel=0.02)


@pytest.mark.parametrize(
    ("profile", "round_trip", "down", "up"),
    [
        ("2g", 0.84, 0.24, 0.2),
        ("3g", 0.3, 1.6, 0.768),
        ("lte", 0.089, 117, 31),
        ("5g", 0.058, 118, 73),
    ],
)
def test_presets(profile, round_trip, down, up):
    keys = {"link.profile": profile, "slots": 5, "protocol.padding": "1kB"}
    summary = run("echo", keys).summary
    size = len(msgspec.msgpack.encode((0, bytes(1000))))
    assert summary["network"]["bytes_sent"] == 50 * size
    expected = round_trip + size * 8 / 1e6 * (1 / up + 1 / down)
    assert summary["metrics"]["round_trip_seconds"] == pytest.approx(expected, abs=1e-8)


def test_a_message_sent_at_time_zero_is_delivered():
    first = uplink({}, slots=1)[0]
    assert (first["sent_ns"], first["ended_ns"], first["outcome"]) == (0, 1, "delivered")


@pytest.mark.parametrize(("per_slot", "padding"), [(20, "94B"), (4, "493B"), (1, "1993B")])
def test_an_overloaded_link_drops_the_excess(per_slot, padding):
    link = {"link.up.rate": "500B/s", "link.up.buffer": "500B"}
    load = {"protocol.per_slot": per_slot, "protocol.padding": padding}
    up = run("echo", PROBE | link | load).summary["network"]["up"]
    assert up["bytes_sent"] == pytest.approx(2000 * 1000, rel=0.01)
    assert up["dropped"] == {"buffer": pytest.approx(0.75 * up["sent"], rel=0.01)}


def test_messages_queue_behind_each_other():
    log = uplink({"link.up.rate": "100B/s", "protocol.per_slot": 3, "protocol.padding": "16B"}, 1)
    assert [record["bytes"] for record in log] == [20] * 3
    assert delays(log) == [200 * MS + 1, 400 * MS + 1, 600 * MS + 1]


def test_duplicates_are_delivered_and_counted():
    summary = run("echo", {"link.up.duplicate": 0.3}).summary
    up = summary["network"]["up"]
    assert up["duplicated"] == pytest.approx(0.3 * 5000, rel=0.07)
    assert up["delivered"] == 5000 + up["duplicated"] == summary["network"]["down"]["sent"]
    assert summary["metrics"]["answered"] == 1


def overtaken(log):
    return mean(first["ended_ns"] > second["ended_ns"] for first, second in pairwise(log))


@pytest.mark.slow
def test_only_reorder_reorders():
    assert overtaken(uplink({"link.delay": "3s", "link.jitter": "3s"})) == 0
    log = uplink({"link.reorder": 0.2}, 10_000)
    assert overtaken(log) == pytest.approx(0.2 * 0.8, abs=0.01)
    assert set(delays(log)) == {1, 2000 * MS + 1}


@pytest.mark.slow
@pytest.mark.parametrize("way", ["link", "link.up", "link.down"])
@pytest.mark.parametrize(
    ("key", "value"),
    [("delay", "80ms"), ("jitter", "50ms"), ("loss", 0.3), ("burst", 4), ("rate", "90B/s"),
     ("buffer", "10B"), ("packet_loss", 0.3),
     ("duplicate", 0.1), ("reorder", 0.3), ("reorder_delay", "100ms")],
)  # fmt: skip
def test_every_key_has_an_effect(way, key, value):
    link = {"loss": 0.1, "reorder": 0.1, "up": {}, "down": {}, "rate": "1kB/s"}
    base = {"slots": 50, "link": link, "protocol.per_slot": 5, "protocol.padding": "10B"}
    before, after = (run("echo", keys).summary for keys in (base, base | {f"{way}.{key}": value}))
    assert before["digest"] != after["digest"]
    assert (before["network"]["up"] == after["network"]["up"]) == (way == "link.down")


def test_a_group_lays_its_link_over_the_scenarios():
    write("s.toml", """
        slots = 400
        protocol.name = "echo"
        link = {delay = "10ms", up.loss = 0.5}
        phones = [{count = 1}, {count = 1, link.profile = "3g"}, {count = 1, link.loss = 0}]
    """)  # fmt: skip
    log = message_log({}, "s.toml")
    for phone, delay, loss in ((1, 10, 0.5), (2, 150, 0.5), (3, 10, 0)):
        own = [record for record in log if record["sender"] == phone]
        assert mean(delays(own)) == pytest.approx(delay * MS, rel=0.001)
        assert mean(record["outcome"] == "loss" for record in own) == pytest.approx(loss, abs=0.08)


def test_messages_still_in_flight_are_accounted_for():
    summary = run("echo", {"link.delay": "2.5s", "slots": 10}).summary
    assert summary["network"]["up"]["in_flight"] == 2 * 5
    assert not broken(summary)


def test_a_link_that_loses_count_breaks_conservation(monkeypatch):
    monkeypatch.setattr(Link, "drop", lambda *_: None)
    summary = run("echo", {"link.loss": 0.1, "slots": 20}).summary
    assert broken(summary) == ["conservation"]
    assert verdicts(summary)["conservation"]["ratio"] > 1


@pytest.mark.parametrize("where", ["the queue", "the air", "a paused node"])
@pytest.mark.parametrize("load", [1, 300])
def test_a_message_that_vanishes_breaks_conservation(where, load, monkeypatch):
    """Nothing tells the counters. With many in flight, the count is taken only now and then."""
    calls = count()

    def losing_one(function, instead):
        return lambda *a, **k: (instead if next(calls) == 3 else function)(*a, **k)

    keys = {"slots": 20, "link.delay": "3s", "protocol.per_slot": load}
    if where == "the queue":
        keys["cells.capacity"] = "1Mbit/s"
        monkeypatch.setattr(SendQueue, "put", losing_one(SendQueue.put, lambda *_: True))
        monkeypatch.setattr(Link, "on_idle", Link._allow_bypass)
    elif where == "the air":
        monkeypatch.setattr(link_module, "heappush", losing_one(heappush, lambda *_: None))
    else:
        keys["events"] = [{"kind": "pause", "nodes": ["platform"], "at": 0, "until": "3.5s"}]
        resume = Inbox.set_state

        def forgetful(inbox, *arguments, **state):
            del inbox.unread[:1]
            resume(inbox, *arguments, **state)

        monkeypatch.setattr(Inbox, "set_state", forgetful)
    summary = run("echo", keys).summary
    assert broken(summary) == ["conservation"]
    assert verdicts(summary)["conservation"]["detail"] == "1 against a bound of 0"
    assert verdicts(summary)["conservation"]["first_broken"] < 19


@pytest.mark.parametrize(
    ("link", "expected"),
    [({"loss": 0.3, "burst": 20}, 0.3), ({"burst": {"p": 0.01, "r": 0.03, "bad": 0.8}}, 0.2)],
)
@pytest.mark.parametrize("from_a_fault", [False, True])
def test_burst_loss_has_its_mean_from_the_first_message(link, expected, from_a_fault):
    keys = {"link.up": link}
    if from_a_fault:  # after another chain has left every link in its good state
        events = [{"kind": "degrade", "at": "1s", "up": link}]
        keys = {"link.up.burst": {"p": 0, "r": 1}, "events": events}
    log = message_log(keys | {"slots": 2, "phones.0.count": 3000})
    second = [r["outcome"] == "loss" for r in log if r["sender"] and r["sent_ns"] == 1000 * MS]
    assert mean(second) == pytest.approx(expected, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("gap", ["100us", "3ms", "50ms", "170ms"])
def test_jitter_keeps_its_mean_and_spread_and_the_order_under_any_load(gap):
    log = uplink({"link.delay": "100ms", "link.jitter": "90ms", "slot": gap}, 30_000)
    measured = delays(log)
    assert overtaken(log) == 0
    assert 10 * MS <= min(measured) < 12 * MS < 188 * MS < max(measured) <= 190 * MS
    assert mean(measured) == pytest.approx(100 * MS, rel=0.03)
    assert pstdev(measured) == pytest.approx(90 * MS / 3**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"link.jitter": "30ms"}, "link: "),
        ({"link.down.jitter": "30ms"}, "link.down: "),
        ({"phones.0.link.jitter": "30ms"}, "phones.0.link: "),
        ({"events": [{"kind": "degrade", "mtbf": "1s", "mttr": "1s", "jitter": "30ms"}]}, "during"),
    ],
)
def test_jitter_above_the_delay_gets_one_warning_with_the_true_mean(keys, place):
    [warning] = run("echo", {"slots": 20, "link.delay": "10ms"} | keys).summary["warnings"]
    assert warning.startswith(place)
    assert "the true mean delay is 13.33 ms" in warning
    assert run("echo", {"slots": 20, "link.delay": "30ms"} | keys).summary["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "padding", "arrives"),
    [
        ({}, "0B", 0.9),
        ({}, "1490B", 0.9),
        ({}, "1500B", 0.9**2),
        ({}, "14kB", 0.9**10),
        ({"mtu": "500B", "loss": 0.5}, "1400B", 0.5 * 0.9**3),
        ({"burst": {"p": 0.1, "r": 0.4}}, "4kB", 0.8 * 0.9**3),
    ],
)
def test_a_message_survives_only_if_each_of_its_packets_does(link, padding, arrives):
    keys = {"link.up": {"packet_loss": 0.1, **link}, "protocol.padding": padding}
    up = run("echo", keys | {"phones.0.count": 60}).summary["network"]["up"]
    assert up["delivered"] / up["sent"] == pytest.approx(arrives, abs=0.008)


@pytest.mark.parametrize("offset", ["-3s", "250ms"])
def test_a_wrong_clock_does_not_change_the_round_trip(offset):
    event = {"kind": "skew", "nodes": 1.0, "offset": offset, "at": "5.02s", "until": "9.3s"}
    summary = run("echo", {"slots": 20, "events": [event]}).summary
    assert summary["metrics"]["round_trip_seconds"] == pytest.approx(0.089, abs=1e-5)
