import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed

from schedules import MOVING, STILL, schedules
from support import broken, metrics, plugin, run

SHORT = {"count": 4, "duration": "30min", "start_step": "6min", "notice": "2min", "multi": 0.3}
TASK = {"sensors": ["gps"], "start": "20min", "duration": "60min", "every": "10min"}
ONE = {"slots": 50, "phones.0.count": 1, "protocol.tasks": [TASK]}


@pytest.mark.slow
@settings(max_examples=60)
@given(
    schedules({}, 60),
    st.sampled_from(["best", "best", "paper", "baseline"]),
    st.sampled_from([{}, {"loss": 0.6}, {"delay": "3min", "reorder": 0.3}]),
    st.sampled_from([MOVING, STILL]),
)
def test_what_a_running_phone_knew_of_is_met(events, policy, link, map_keys):
    keys = {"slots": 60, "phones.0.count": 3, "protocol.generate": SHORT, "link": link}
    assert not broken(
        run("energy", keys | map_keys | {"protocol.policy": policy, "events": events}).summary
    )


@pytest.mark.parametrize(
    ("event", "cause", "count"),
    [
        ({"kind": "partition", "at": 0, "until": "44.5min"}, "missed_late", 3),
        ({"kind": "crash", "at": "15min", "until": "44min"}, "missed_down", 2),
        ({"kind": "pause", "at": "15min", "until": "45min"}, "missed_down", 3),
        ({"kind": "leave", "at": "55min"}, "missed_down", 3),
        ({"kind": "skew", "at": 0, "offset": "-1min"}, "missed_skew", 7),
    ],
)
def test_misses_are_counted_by_cause(event, cause, count):
    """The windows end at 24, 34, ... 84 minutes."""
    result = run("energy", ONE | {"events": [event | {"nodes": ["1"]}]})
    figures = result.summary["metrics"]
    assert figures[cause] == count == result.tables["tasks"][0]["missed"]
    assert figures["qoss_met"] == pytest.approx(1 - count / 7)
    assert not broken(result.summary)


def test_a_scheduler_that_cuts_corners_breaks_the_guarantee():
    keys = plugin("""
        from protocols.energy.protocol import Energy
        from protocols.energy.phone import EnergyPhone
        class Late(EnergyPhone):
            def _plan_from(self, slot):
                return {n + 1: sensors for n, sensors in super()._plan_from(slot).items()}
        class Mine(Energy):
            phone_role = Late
    """)
    assert broken(run("energy", keys | ONE).summary) == ["qoss"]


def test_readings_outlast_a_partition_and_both_ends_crashing():
    events = [
        {"kind": "partition", "at": "10min", "until": "70min"},
        {"kind": "crash", "nodes": ["1", "platform"], "at": "55min", "until": "57min"},
    ]
    result = run("energy", ONE | {"events": events})
    assert result.series["qoss_delivered"][34] == 0 < result.series["qoss_met"][34]
    assert result.series["qoss_delivered"][-1] == 1
    assert result.summary["faults"]["recovered"] == 2


def test_with_a_dead_link_nothing_is_known_or_sensed():
    figures = metrics("energy", ONE | {"link.loss": 1})
    assert (figures["missed_late"], figures["energy_mas"], figures["qoss_met"]) == (7, 0, 0)


def test_holding_readings_saves_the_radio_and_not_the_sensors():
    prompt, held = (run("energy", ONE | {"protocol.hold": hold}).summary for hold in ("0s", "1h"))
    assert held["radio"]["joules"] < prompt["radio"]["joules"] / 3
    assert held["metrics"] == prompt["metrics"]


def test_a_request_that_is_over_before_it_can_arrive_gets_a_warning():
    tasks = [TASK | {"start": "0s", "qoss": 1}]
    [warning] = testbed.load("energy", {"protocol.tasks": tasks}).warnings
    assert "request at 0min is over before" in warning


@pytest.mark.slow
def test_the_report_draws_the_schedule_over_the_windows():
    run("energy-tasks", out="out", report=True)
    [picture] = json.loads(Path("out/pictures.json").read_text())
    for lane in picture["lanes"]:
        assert all(any(a <= mark <= b for mark in lane["marks"]) for a, b in lane["spans"])
        assert not any(a <= mark <= b for mark in lane["marks"] for a, b in lane["failed"])
    assert sum(len(lane["failed"]) for lane in picture["lanes"]) == 6
    assert '<img alt="The schedule of phone 1"' in Path("out/report.html").read_text()
