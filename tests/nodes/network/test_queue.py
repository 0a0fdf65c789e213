"""A backlog under faults, and the two queue disciplines."""

from collections import deque
from math import sqrt
from random import Random
from statistics import mean

import pytest

from support import SCRIPTED, message_log, plugin, run

MS, SECOND = 10**6, 10**9
IDEAL = {"phones.0.count": 1, "link.profile": "ideal"}


def backlog(sender, *events):
    """Twenty messages of 100 B at time 0, on a link that takes 0.1 s for each."""
    keys = plugin(SCRIPTED) | IDEAL | {"slots": 10, "link.rate": "1kB/s", "events": list(events)}
    log = message_log(keys | {"protocol.script": [[0, sender, 1 - sender, 98]] * 20})
    return [(record["outcome"], record["ended_ns"] // MS) for record in log]


def leaving(outcome, *times):
    return [(outcome, time) for time in range(*times, 100)]


@pytest.mark.parametrize(("sender", "name"), [(1, "1"), (0, "platform")])
def test_a_crash_empties_the_queue_and_a_pause_does_not(sender, name):
    fault = {"nodes": [name], "at": "0.55s", "until": "0.6s"}
    crashed = leaving("delivered", 100, 600) + [("node_down", 550)] * 15
    assert backlog(sender, fault | {"kind": "crash"}) == crashed
    assert backlog(sender, fault | {"kind": "pause"}) == leaving("delivered", 100, 2100)


@pytest.mark.parametrize("sender", [0, 1])
def test_a_change_of_rate_applies_part_way_through_a_message(sender):
    """The second message has 50 B left, sends 10 B in the slow second, and then the last 40."""
    slow = {"kind": "degrade", "at": "0.15s", "until": "1.15s", "rate": "10B/s"}
    assert backlog(sender, slow) == [("delivered", 100), *leaving("delivered", 1190, 3090)]


def test_loss_applies_as_a_message_leaves_and_a_partition_to_any_part_of_it():
    period = {"at": "0.45s", "until": "0.75s"}
    before = leaving("delivered", 100, 500)
    lossy = before + leaving("loss", 500, 800) + leaving("delivered", 800, 2100)
    assert backlog(1, period | {"kind": "degrade", "loss": 1}) == lossy
    cut = before + leaving("partition", 500, 900) + leaving("delivered", 900, 2100)
    assert backlog(1, period | {"kind": "partition"}) == cut


class Rfc8289:
    """CoDel's dequeue, step for step as the RFC describes it. Items are (time, bytes)."""

    def __init__(self):
        self.queue, self.dropped = deque(), []
        self.first_above = self.drop_next = self.count = self.last_count = 0
        self.dropping = False

    def take(self, now):
        if not self.queue:
            self.first_above = 0
            return None, False
        item = self.queue.popleft()
        if now - item[0] < 5 * MS or sum(size for _, size in self.queue) <= 1500:
            self.first_above = 0
        elif not self.first_above:
            self.first_above = now + 100 * MS
        else:
            return item, now >= self.first_above
        return item, False

    def dequeue(self, now):
        item, may_drop = self.take(now)
        if self.dropping:
            self.dropping = may_drop
            while self.dropping and now >= self.drop_next:
                self.dropped.append(item[0])
                self.count += 1
                item, self.dropping = self.take(now)
                self.drop_next += int(100 * MS / sqrt(self.count)) * self.dropping
        elif may_drop:
            self.dropped.append(item[0])
            item, _ = self.take(now)
            delta, self.dropping = self.count - self.last_count, True
            recent = now - self.drop_next < 1600 * MS
            self.count = self.last_count = delta if delta > 1 and recent else 1
            self.drop_next = now + int(100 * MS / sqrt(self.count))
        return item


@pytest.mark.parametrize("seed", range(8))
def test_codel_drops_what_the_rfc_does(seed):
    draw, arrivals, now = Random(seed), deque(), 0
    while now < 20 * SECOND:
        load = (1.6, 0.5, 1.1, 3, 0.2)[(now // (1300 * MS) + seed) % 5]
        now += 1 + int(draw.expovariate(load * 100) * SECOND)
        arrivals.append((now, draw.randint(500, 1500)))
    keys = plugin(SCRIPTED) | IDEAL | {"slots": 90}
    keys["link.up"] = {"rate": "100kB/s", "queue": "codel", "buffer": "100MB"}
    log = message_log(keys | {"protocol.script": [[t, 1, 0, size - 3] for t, size in arrivals]})

    model, now = Rfc8289(), 0
    while arrivals or model.queue:
        while arrivals and arrivals[0][0] <= now:
            model.queue.append(arrivals.popleft())
        item = model.dequeue(now)
        now = now + item[1] * 10_000 if item else arrivals[0][0]
    assert len(model.dropped) > 100
    assert [r["sent_ns"] for r in log if r["outcome"] != "delivered"] == model.dropped


@pytest.mark.slow
def test_codel_keeps_an_overloaded_link_short_and_busy():
    keys = IDEAL | {"slot": "9ms", "slots": 6000, "protocol.padding": "993B"}
    results = {}
    for queue in ("droptail", "codel"):
        log = message_log(keys | {"link.up": {"rate": "100kB/s", "queue": queue}})
        late = [r for r in log if r["sender"] and r["outcome"] == "delivered"][-1000:]
        results[queue] = mean(r["ended_ns"] - r["sent_ns"] for r in late) / SECOND
        assert (late[-1]["ended_ns"] - late[0]["ended_ns"]) / SECOND == pytest.approx(9.99)
    assert results["droptail"] == pytest.approx(2.5, rel=0.01)
    assert results["codel"] < 0.06


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"link.queue": "codel"}, ["link.queue has no effect on a link with no rate or trace"]),
        ({"link.mtu": "500B"}, ["link.mtu has no effect while packet_loss is 0"]),
        ({"link.queue": "codel", "link.buffer": "1kB", "cells.capacity": "1kB/s"}, []),
    ],
)
def test_a_key_with_no_effect_gets_a_warning(keys, expected):
    assert run("echo", IDEAL | {"slots": 1} | keys).summary["warnings"] == expected
