"""What a role is told under each fault, from a protocol that only records its callbacks."""

import pytest

from support import broken, plugin, read_events, run

RECORDER = """
    class Keys(Settings):
        load: int = 1

    class Recorder(Role):
        def note(self, what):
            self.ctx.observe(what)
        def on_start(self):
            self.ctx.durable["starts"] = self.ctx.durable.get("starts", 0) + 1
            self.slots = 0
            self.note(f"start {self.ctx.durable['starts']}")
            self.ctx.set_timer(2500 * MILLISECOND, lambda: self.note("timer"))
        def on_slot(self, slot):
            self.slots += 1
            self.note(f"slot {slot}, its {self.slots}, at {self.ctx.now / SECOND:g}")
            self.ctx.send(PLATFORM if self.ctx.id else 1, slot)
        def on_message(self, sender, message):
            self.note(f"heard {message}")
        def on_change(self):
            situation = self.ctx.situation
            self.note(f"present {situation.present}, load {situation.settings.load}")

    class Reader(Judge):
        def on_start(self):
            self.rows = []
        def on_observation(self, time, node, observation):
            self.rows.append({"node": node, "line": f"{time / SECOND:g} {observation}"})
        def tables(self):
            return {"callbacks": self.rows}

    class Mine(Protocol):
        settings_type, phone_role, platform_role, judge = Keys, Recorder, Recorder, Reader
        workload = ["load"]
"""
ONE = {"phones.0.count": 1, "link": {"profile": "ideal", "delay": "200ms"}}


def callbacks(node, *events, slots=5):
    name = str(node) if node else "platform"
    keys = (
        plugin(RECORDER) | ONE | {"slots": slots, "events": [{"nodes": [name]} | e for e in events]}
    )
    result = run("echo", keys)
    assert not broken(result.summary)
    return [
        row["line"] for row in result.tables["callbacks"] if row["node"] == node
    ], result.summary


@pytest.mark.parametrize("node", [0, 1])
def test_a_crash_loses_all_but_durable_state(node):
    lines, summary = callbacks(node, {"kind": "crash", "at": "1.1s", "until": "2.3s"})
    assert lines == [
        "0 start 1", "0 slot 0, its 1, at 0", "0.2 heard 0", "1 slot 1, its 2, at 1",
        "2.3 start 2", "3 slot 3, its 1, at 3", "3.2 heard 3", "4 slot 4, its 2, at 4",
        "4.2 heard 4", "4.8 timer",
    ]  # fmt: skip
    assert summary["network"]["dropped"] == {"node_down": 2}  # one of them in flight as it fell
    assert summary["network"]["delivered"] == 7  # what it had sent still arrived


@pytest.mark.parametrize("node", [0, 1])
def test_a_pause_keeps_everything_and_puts_it_off(node):
    lines, summary = callbacks(node, {"kind": "pause", "at": "1.1s", "until": "3s"}, slots=4)
    assert lines[4:] == [
        "3 heard 1",
        "3 heard 2",
        "3 timer",
        "3 slot 3, its 3, at 3",
        "3.2 heard 3",
    ]
    assert summary["network"]["dropped"] == {}


def test_a_long_pause_overflows_and_a_crash_ends_it():
    pause = {"kind": "pause", "at": "1s"}
    network = callbacks(1, pause, slots=131)[1]["network"]
    assert (network["in_flight"], network["dropped"]) == (100, {"buffer": 30})
    network = callbacks(1, pause, {"kind": "crash", "at": "50s"}, slots=60)[1]["network"]
    assert (network["in_flight"], network["dropped"]) == (0, {"node_down": 59})


def test_overlapping_and_touching_crashes_are_one_downtime():
    spans = [("1s", "2s"), ("2s", "3.5s"), ("2.5s", "3s")]
    lines, _ = callbacks(1, *({"kind": "crash", "at": at, "until": until} for at, until in spans))
    assert [line for line in lines if "start" in line] == ["0 start 1", "3.5 start 2"]


@pytest.mark.parametrize(
    ("offset", "expected"),
    [
        ("-300ms", ["1.3 slot 1, its 2, at 1", "2.3 slot 2, its 3, at 2", "3 slot 3, its 4, at 3"]),
        ("1.3s", ["1.7 slot 3, its 2, at 3", "2.7 slot 4, its 3, at 4", "5 slot 5, its 4, at 5"]),
        ("-1s", ["2 slot 1, its 2, at 1", "3 slot 3, its 3, at 3", "4 slot 4, its 4, at 4"]),
    ],
)
def test_skew_moves_a_nodes_clock_and_its_slots_and_repeats_none(offset, expected):
    lines, _ = callbacks(1, {"kind": "skew", "offset": offset, "at": "1s", "until": "3s"}, slots=6)
    assert [line for line in lines if "slot" in line][1:4] == expected


def test_a_phone_that_has_left_gets_no_slots_but_can_still_hear():
    lines, _ = callbacks(1, {"kind": "leave", "at": "1s"}, {"kind": "join", "at": "2.1s"}, slots=4)
    assert lines[3:] == [
        "1 present False, load 1", "1.2 heard 1", "2.1 present True, load 1", "2.2 heard 2",
        "2.5 timer", "3 slot 3, its 2, at 3", "3.2 heard 3",
    ]  # fmt: skip


def test_a_phone_that_first_joins_is_absent_before_and_after():
    lines, _ = callbacks(1, {"kind": "join", "at": "2s", "until": "4s"})
    assert [line[0] for line in lines if "slot" in line] == ["2", "3"]


def test_changes_overlap_and_unwind():
    first = {"kind": "change", "load": 5, "at": "1s", "until": "4s"}
    lines, _ = callbacks(0, first, {"kind": "change", "load": 7, "at": "2s", "until": "3s"})
    assert [line[-1] for line in lines if "load" in line] == ["5", "7", "5", "1"]


def test_a_change_reaches_the_load_and_the_judge():
    events = [
        {"kind": "change", "at": "10.5s", "until": "20s", "per_slot": 3},
        {"kind": "leave", "nodes": ["1"], "at": "25.5s"},
    ]
    summary = run("echo", {"slots": 30, "events": events}).summary
    assert summary["network"]["up"]["sent"] == 5 * (30 + 2 * 9) - 4
    assert summary["metrics"]["answered"] == 1


def test_recurring_faults_have_their_means_and_strike_each_node_apart():
    event = {
        "kind": "crash",
        "nodes": 1.0,
        "mtbf": "30s",
        "mttr": "10s",
        "at": "100s",
        "until": "3900s",
    }
    result = run("echo", {"slots": 4000, "events": [event], "protocol.per_slot": 0}, out="out")
    assert result.summary["faults"]["began"] == pytest.approx(5 * 3800 / 40, rel=0.1)
    up = result.series["nodes_up"] - 1
    assert up[100:3900].mean() == pytest.approx(5 * 0.75, rel=0.04)
    assert set(up[100:3900]) >= {2, 3, 4, 5}
    assert set(up[:100]) == set(up[3900:]) == {5}
    assert {len(event["nodes"]) for event in read_events("out")} == {1}


def test_the_time_to_recover_runs_until_every_phone_touched_is_well():
    events = [
        {"kind": "crash", "nodes": ["1", "2"], "at": "5s", "until": "9.5s"},
        {"kind": "partition", "nodes": ["2"], "at": "8s", "until": "14s"},
    ]
    summary = run("echo", {"slots": 20, "events": events}, out="out").summary
    took = {e["kind"]: e["recovery_seconds"] for e in read_events("out") if "recovery_seconds" in e}
    assert took == {"crash": 5.5, "partition": 1}
    assert summary["faults"]["worst_recovery_seconds"] == 5.5
    assert callbacks(1, events[0] | {"nodes": ["1"]}, slots=20)[1]["faults"]["recovered"] == 0
