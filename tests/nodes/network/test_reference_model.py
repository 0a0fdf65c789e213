"""Random loads, rates, handovers and faults, against a slow and plain model of the same network.

The model shares no code with the testbed. It moves fluid from one event to the next, works out the
towers' shares by filling them up, and charges each radio from the list of times that it was on.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from random import Random

import pytest
from msgspec import msgpack

from nodes.network.link import Direction

from support import SCRIPTED, broken, message_log, plugin, read_csv, read_summary, run, write

SECONDS, PHONES = 30, (1, 2, 3, 4)
PLACES = {1: (250, 500), 2: (750, 500), None: (500, 10)}
HOP = 0.01
RADIOS = {  # active W; J a byte up and down; the tail's (s, W); promotions' (after s idle, J)
    "lte": (1.2, 438 * 8e-9, 52 * 8e-9, [(10, 1.06)], [(10, 0.26 * 1.21)]),
    "3g": (1.3, 0, 0, [(4, 1.3), (10, 0.3)], [(4, 1.5 * 0.8), (14, 2 * 0.65)]),
}


@dataclass
class Case:
    rates: dict  # bytes a second, by phone
    capacity: int | None
    buffer: int
    delay: float
    handover: float
    radio: str
    towers: dict  # by phone, the tower in each second
    faults: list  # (kind, node, start, end, keys), in order of start
    sends: list  # (time, sender, receiver, bytes)


def random_case(seed):
    draw = Random(seed)

    def time(low=0, high=SECONDS):
        return round(draw.uniform(low, high), 6)

    towers = {phone: [draw.choice([1, 2])] for phone in PHONES}
    for path in towers.values():
        for _ in range(SECONDS):
            path.append(draw.choice([1, 2, 1, 2, None]) if draw.random() < 0.15 else path[-1])
    faults = []
    for _ in range(draw.randint(0, 7)):
        kind, start = draw.choice(["crash", "partition", "degrade", "degrade"]), time()
        keys = draw.choice([{"rate": 131}, {"rate": 7001}, {"loss": 1}, {"delay": 1.7}])
        end = round(start + time(0.01, draw.choice([0.3, 6])), 6)
        faults.append((kind, draw.choice([0, *PHONES]), start, end, keys))
    sends = []
    for _ in range(draw.randint(5, 60)):
        phone, start = draw.choice(PHONES), time()
        ends = draw.choice([(phone, 0), (0, phone)])
        sends += [(start, *ends, draw.randint(5, 900)) for _ in range(draw.choice([1, 1, 2, 12]))]
    return Case(
        rates={phone: draw.choice([307, 1009, 50_021]) for phone in PHONES},
        capacity=draw.choice([None, 811, 2503]),
        buffer=draw.choice([2000, 250_000]),
        delay=draw.choice([0.0123, 0.6543]),
        handover=draw.choice([0.001, 0.4]),
        radio=draw.choice(list(RADIOS)),
        towers=towers,
        faults=sorted(faults, key=lambda fault: fault[2]),
        sends=sorted(sends, key=lambda send: send[0]),
    )


def scenario(case):
    rows = [
        "{},{},{},{}".format(phone, second, *PLACES[tower])
        for phone, path in case.towers.items()
        for second, tower in enumerate(path)
    ]
    write("walks.csv", "\n".join(["id,time,x,y", *rows]))
    cells = {"grid": [2, 1], "gateways": [1], "hop": f"{HOP}s", "reach": "200m"}
    cells["handover"] = f"{case.handover}s"
    events = []
    for kind, node, start, end, keys in case.faults:
        units = {"rate": "{}B/s".format, "delay": "{}s".format, "loss": int}
        own = {key: units[key](value) for key, value in keys.items()} if kind == "degrade" else {}
        when = {"at": f"{start:f}s", "until": f"{end:f}s"}
        events.append({"kind": kind, "nodes": [str(node or "platform")], **when, **own})
    return plugin(SCRIPTED) | {
        "protocol.script": [[round(time * 1e9), *rest] for time, *rest in case.sends],
        "slots": SECONDS,
        "link": {"delay": f"{case.delay}s", "buffer": f"{case.buffer}B", "radio": case.radio},
        "phones": [{"count": 1, "link": {"rate": f"{rate}B/s"}} for rate in case.rates.values()],
        "map.size": ["1km", "1km"],
        "mobility": {"model": "trace", "file": "walks.csv"},
        "cells": cells | ({"capacity": f"{case.capacity}B/s"} if case.capacity else {}),
        "events": events,
    }


@dataclass
class Message:
    sent: float
    ends: tuple
    size: int
    left: float
    on_air: float = 0
    lost: str | None = None
    arrival: float = inf


class Model:
    def __init__(self, case):
        self.case = case
        self.log = []
        self.queues, self.flying = defaultdict(list), defaultdict(list)
        self.radio_on, self.data_joules = defaultdict(list), defaultdict(float)
        self.last_received = defaultdict(float)
        changes = {time for fault in case.faults for time in fault[2:4]}
        changes |= {second + gap for second in range(SECONDS + 1) for gap in (0, case.handover)}
        changes |= {send[0] for send in case.sends}
        for now, end in pairwise(sorted(time for time in changes if time <= SECONDS)):
            self.begin(now)
            self.flow(now, end)

    def faults(self, kind, nodes, now):
        return [
            f for f in self.case.faults if f[0] == kind and f[1] in nodes and f[2] <= now < f[3]
        ]

    def setting(self, key, ends, now, default):
        return [default, *(f[4][key] for f in self.faults("degrade", ends, now) if key in f[4])][-1]

    def tower(self, ends, now):
        return self.case.towers[max(ends)][int(now)]

    def in_handover(self, ends, now):
        pair = {self.tower(ends, now), self.tower(ends, max(now - 1, 0))}
        return pair == {1, 2} and now < int(now) + self.case.handover

    def cut(self, ends, now):
        if self.faults("partition", ends, now):
            return "partition"
        return None if self.tower(ends, now) else "coverage"

    def end(self, message, outcome, now):
        self.log.append((*message.ends, message.sent, message.size, outcome, now))

    def begin(self, now):
        for ends, queue in self.queues.items():
            while queue and self.faults("crash", ends[:1], now):
                self.end(queue.pop(0), "node_down", now)
            for message in self.flying[ends]:
                message.lost = message.lost or self.cut(ends, now)
        for time, *ends, padding in self.case.sends:
            if time == now and not self.faults("crash", ends[:1], now):
                size, queue = len(msgpack.encode(bytes(padding))), self.queues[tuple(ends)]
                message = Message(now, tuple(ends), size, size)
                if self.in_handover(ends, now):
                    self.end(message, self.cut(ends, now) or "handover", now)
                elif queue and sum(m.size for m in queue[1:]) + size > self.case.buffer:
                    self.end(message, "buffer", now)
                else:
                    queue.append(message)

    def speeds(self, now):
        speeds, sharing = {}, defaultdict(list)
        for ends, queue in self.queues.items():
            if queue and not self.in_handover(ends, now):
                own = self.setting("rate", ends, now, self.case.rates[max(ends)])
                speeds[ends] = min(own, self.case.capacity or inf)
                if not self.cut(ends, now):
                    sharing[self.tower(ends, now), ends[0] == 0].append(ends)
        for links in sharing.values():
            free = self.case.capacity or inf
            while modest := [ends for ends in links if speeds[ends] < free / len(links)]:
                free -= sum(speeds[ends] for ends in modest)
                links = [ends for ends in links if ends not in modest]
            speeds |= {ends: free / len(links) for ends in links}
        return speeds

    def flow(self, since, until):
        """Nothing changes between these times, but for the messages that leave and arrive."""
        now = since
        while now < until:
            speeds = self.speeds(since)
            times = [self.queues[ends][0].left / speed for ends, speed in speeds.items()]
            step = min([until - now, *times])
            before, now = now, until if step == until - now else now + step
            for ends, speed in speeds.items():
                message = self.queues[ends][0]
                message.left -= speed * step
                message.on_air += step
                message.lost = message.lost or self.cut(ends, since)
                if ends[0]:
                    self.radio_on[ends[0]].append((before, now))
                    self.data_joules[ends[0]] += speed * step * RADIOS[self.case.radio][1]
                if message.left < 1e-7:
                    self.leave(self.queues[ends].pop(0), since, now)
        for flying in self.flying.values():
            for message in [message for message in flying if message.arrival < until]:
                flying.remove(message)
                self.arrive(message, since)

    def leave(self, message, since, now):
        ends = message.ends
        if message.lost or self.setting("loss", ends, since, 0):
            self.end(message, message.lost or "loss", now)
            return
        delay = self.setting("delay", ends, since, self.case.delay) + HOP * self.tower(ends, since)
        message.arrival = max([now + delay, *(m.arrival for m in self.flying[ends] if not m.lost)])
        self.flying[ends].append(message)

    def arrive(self, message, since):
        sender, receiver = message.ends
        outcome = message.lost or "handover" * self.in_handover(message.ends, since)
        outcome = outcome or "node_down" * bool(self.faults("crash", [receiver], since))
        self.end(message, outcome or "delivered", message.arrival)
        if not (outcome or sender):
            start = max(message.arrival - message.on_air, self.last_received[receiver])
            self.radio_on[receiver].append((start, message.arrival))
            self.last_received[receiver] = message.arrival  # it receives one message at a time
            self.data_joules[receiver] += message.size * RADIOS[self.case.radio][2]

    def joules(self, phone):
        watts, _, _, tail, promotions = RADIOS[self.case.radio]
        total, off_since = self.data_joules[phone], -inf
        for start, end in sorted(self.radio_on[phone]):
            idle = max(start - off_since, 0)
            total += [0, *(joules for after, joules in promotions if idle >= after)][-1]
            for seconds, tail_watts in tail:
                total += min(idle, seconds) * tail_watts
                idle -= min(idle, seconds)
            total += max(end - max(start, off_since), 0) * watts
            off_since = max(off_since, end)
        return total


def check_log(log, expected):
    columns = ("sender", "receiver", "sent_ns", "bytes", "outcome", "ended_ns")
    found = sorted(tuple(record[name] for name in columns) for record in log)
    expected = sorted((a, b, round(sent * 1e9), *rest) for a, b, sent, *rest in expected)
    assert [each[:5] for each in found] == [each[:5] for each in expected]
    assert [each[5] / 1e9 for each in found] == pytest.approx([e[5] for e in expected], abs=1e-5)


@pytest.mark.parametrize(
    "seed", [n if n < 12 else pytest.param(n, marks=pytest.mark.slow) for n in range(300)]
)
def test_every_message_and_radio_agrees_with_the_model(seed):
    case = random_case(seed)
    log, model = message_log(scenario(case)), Model(case)
    check_log(log, model.log)
    summary = read_summary("logged")
    assert not broken(summary)
    waiting = [*model.queues.values(), *model.flying.values()]
    assert summary["network"]["in_flight"] == sum(map(len, waiting))
    for phone in PHONES:
        joules = summary["phones"][str(phone)]["radio_joules"]
        assert joules == pytest.approx(model.joules(phone), abs=1e-4)


def test_the_random_cases_meet_every_outcome():
    outcomes = {entry[4] for seed in range(12) for entry in Model(random_case(seed)).log}
    reasons = {"loss", "buffer", "partition", "node_down", "coverage", "handover"}
    assert outcomes == {"delivered", *reasons}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_no_capacity_or_power_is_passed_and_nothing_leaves_a_crashed_node(seed):
    """From the testbed's log alone. Every phone is on one tower, and the delay is constant."""
    case = random_case(seed)
    case.towers = {phone: [1] * (SECONDS + 1) for phone in PHONES}
    case.faults = [fault for fault in case.faults if fault[0] == "crash"]
    log = [record for record in message_log(scenario(case)) if record["outcome"] == "delivered"]
    for record in log:
        record["left"] = record["ended_ns"] / 1e9 - case.delay - HOP
        for _, node, start, end, _ in case.faults:
            lived_through = record["sent_ns"] / 1e9 < end and start < record["left"]
            assert not (node == record["sender"] and lived_through)
    for end in ("sender", "receiver"):
        limits = [([phone], case.rates[phone]) for phone in PHONES]
        for phones, rate in [*limits, (PHONES, case.capacity or inf)]:
            own = sorted(
                (r["left"], r["sent_ns"] / 1e9, r["bytes"]) for r in log if r[end] in phones
            )
            for since in {sent for _, sent, _ in own}:
                total = 0
                for left, sent, size in own:
                    total += size * (sent >= since)
                    assert not total or total <= rate * (left - since + 1e-6)
    watts, per_byte, _, _, promotions = RADIOS[case.radio]
    wakes = (SECONDS // promotions[0][0] + 1) * promotions[-1][1]
    for phone, figures in read_summary("logged")["phones"].items():
        peak = watts + 2 * per_byte * case.rates[int(phone)]
        assert figures["radio_joules"] <= peak * (SECONDS + 14) + wakes


def varied(seed):
    """A case with what the model leaves out as well: chance, CoDel, traces, pauses and wake-ups."""
    draw, keys = Random(-seed), scenario(random_case(seed))
    options = {
        "jitter": "10ms", "loss": 0.1, "burst": 3, "packet_loss": 0.05, "mtu": "200B",
        "duplicate": 0.1, "reorder": 0.1, "queue": "codel", "promotion_delay": True,
    }  # fmt: skip
    keys["link"] |= dict(draw.sample(list(options.items()), 4))
    if draw.random() < 0.5:
        chances = draw.choice(["0\n300\n300\n1700\n", "1\n", "20\n20\n25\n"])
        keys["phones"][0]["link"] = {"trace": str(write("link.trace", chances))}
    for send in keys["protocol.script"][::2]:  # so that some fall on the instant of a chance
        send[0] -= send[0] % 10**8
    node = draw.choice(["platform", "1"])
    keys["events"].append({"kind": "pause", "nodes": [node], "mtbf": "5s", "mttr": "2s"})
    return keys


def results(keys, **options):
    result = run("echo", keys, out="out", force=True, log_messages=True, **options)
    series = {name: column.tobytes() for name, column in result.series.items()}
    return result.summary["digest"], result.summary["phones"], series, read_csv("out/messages.csv")


@pytest.mark.parametrize(
    "seed", [n if n < 5 else pytest.param(n, marks=pytest.mark.slow) for n in range(100)]
)
def test_bypassing_the_queue_changes_nothing(seed, monkeypatch):
    keys = varied(seed)
    keys["cells"].pop("capacity", None)
    keys["link"].pop("promotion_delay", None)
    bypassed = results(keys)
    monkeypatch.setattr(Direction, "update_horizon", lambda self: 0)
    assert results(keys) == bypassed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_separate_processes_agree_under_backlog(seed):
    keys = varied(seed)
    assert results(keys, mode="procs", workers=2 + seed % 3) == results(keys)
