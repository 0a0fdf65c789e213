"""What links do, measured from whole runs and set against closed forms."""

from itertools import groupby, pairwise
from statistics import mean, pstdev

import msgspec
import pytest

from nodes.network.link import Link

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
     ("buffer", "10B"), ("duplicate", 0.1), ("reorder", 0.3), ("reorder_delay", "100ms")],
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
    monkeypatch.setattr(Link, "_drop", lambda *_: None)
    summary = run("echo", {"link.loss": 0.1, "slots": 20}).summary
    assert broken(summary) == ["conservation"]
    assert verdicts(summary)["conservation"]["ratio"] > 1
