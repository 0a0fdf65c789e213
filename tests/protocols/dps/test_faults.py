"""Only what arrives counts, and no fault makes the platform overspend."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from protocols.dps import partial_plan
from protocols.dps.platform import DpsPlatform

from schedules import MOVING, STILL, schedules
from support import broken, metrics, run, verdicts

SMALL = {"phones.0.count": 30, "slots": 35, "protocol.budget": 30, "protocol.predictor": "known"}
FEW = {"phones.0.count": 6, "slots": 50, "protocol.budget": 12, "protocol.history": 10}
CHANGE = {"sensors": [2]}


def event(kind, at, until=None, **keys):
    end = {} if until is None else {"until": f"{until} slots"}
    return {"kind": kind, "at": f"{at} slots", **end, **keys}


@pytest.mark.parametrize(
    ("keys", "planned"),
    [
        ({"link.loss": 1}, False),
        ({"link.down.loss": 1}, True),
        ({"events": [event("partition", 2.5)]}, True),
    ],
    ids=["dead", "no offer arrives", "no sample arrives"],
)
def test_with_a_dead_link_qoi_is_0(keys, planned):
    result = run("dps", SMALL | keys)
    found = result.summary["metrics"]
    assert found["qoi"] == found["samples"] == found["contributors"] == 0
    assert (found["expected_qoi"] > 0) == planned
    assert any(row["taken"] for row in result.tables["plan"]) == ("events" in keys)


def test_qoi_falls_as_participants_drop_out():
    chosen = [str(row["phone"]) for row in run("dps", SMALL).tables["plan"]]
    found = [metrics("dps", SMALL)]
    for gone in (chosen[:2], chosen[:5], chosen):
        found.append(metrics("dps", SMALL | {"events": [event("leave", 3, nodes=gone)]}))
    assert all(more["qoi"] > fewer["qoi"] for more, fewer in pairwise(found))
    assert found[-1]["qoi"] == 0
    assert len({each["expected_qoi"] for each in found}) == 1


@pytest.mark.parametrize(
    "fault",
    [
        event("crash", 2.001, 2.5, nodes=["platform"]),
        event("crash", 8, 20, nodes=["platform"]),
        event("partition", 8, 20),
        event("crash", 9.001, 9.9, nodes=1.0),
        event("degrade", 4, 25, loss=0.4, duplicate=0.3, reorder=0.3),
    ],
    ids=["offers in flight", "platform", "partition", "phones", "loss"],
)
def test_a_fault_that_ends_in_time_costs_nothing(fault):
    healthy, faulty = run("dps", SMALL), run("dps", SMALL | {"events": [fault]})
    assert faulty.tables == healthy.tables
    assert faulty.summary["digest"] != healthy.summary["digest"]
    assert faulty.summary["faults"]["last_recovery_seconds"] <= 30


def test_a_phone_is_not_well_until_its_samples_are_in():
    def recovery(*more):
        events = [event("crash", 8, 10, nodes=["platform"]), *more]
        return run("dps", SMALL | {"events": events}).summary["faults"]["last_recovery_seconds"]

    assert recovery() <= 15
    assert recovery(event("partition", 9)) is None


def test_a_platform_that_missed_the_deadline_plans_for_the_slots_left():
    result = run("dps", SMALL | {"events": [event("crash", 1.5, 10, nodes=["platform"])]})
    assert {row["first_slot"] for row in result.tables["plan"]} == {11}
    assert result.summary["metrics"]["qoi"] == result.summary["metrics"]["expected_qoi"] > 0


def test_latecomers_get_only_the_money_that_is_left_even_after_a_crash():
    phones = [{"price": [5, 4, 3, 2], "sensors": [1]}]
    events = [event("join", 9, nodes=["2"]), event("join", 15, nodes=["3", "4"])]
    events.append(event("crash", 13, 14, nodes=["platform"]))
    keys = {"slots": 35, "protocol.predictor": "known", "protocol.tasks": [{"budget": 11}]}
    result = run("dps", keys | {"phones": phones, "events": events})
    assert [(r["phone"], r["first_slot"]) for r in result.tables["plan"]] == [
        (1, 3),
        (2, 12),
        (4, 18),
    ]
    assert result.summary["metrics"]["qoi"] == result.summary["metrics"]["expected_qoi"]


def test_a_sample_counts_for_when_it_was_truly_taken():
    keys = SMALL | {"mobility": {}, "phones.0.count": 1, "phones.0.sensors": [1]}
    ahead = event("skew", 3, nodes=["1"], offset="-2 slots")
    result = run("dps", keys | {"events": [ahead], "protocol.grace": "3 slots"})
    [row] = result.tables["plan"]
    assert (row["delivered"], result.summary["metrics"]["samples"]) == (29, 27)


def test_a_change_of_sensors_changes_what_is_sampled():
    keys = SMALL | {"events": [event("change", 3, sensors=[2])]}
    assert [row["samples"] > 0 for row in run("dps", keys).tables["tasks"]] == [False, True, False]


def test_a_long_partition_loses_the_oldest_samples(monkeypatch):
    monkeypatch.setattr("protocols.dps.phone.MAX_UNSENT", 4)
    result = run("dps", SMALL | {"events": [event("partition", 8, 20)]})
    assert all(0 < row["delivered"] < row["taken"] for row in result.tables["plan"])
    assert result.summary["faults"]["last_recovery_seconds"] <= 30


def test_a_planner_that_overspends_breaks_the_guarantee(monkeypatch):
    monkeypatch.setattr(partial_plan, "total_budget", lambda demands: 1000)
    summary = run("dps", SMALL).summary
    assert broken(summary) == ["budget"]
    assert verdicts(summary)["budget"]["ratio"] == summary["metrics"]["cost"] / 90


def test_a_platform_that_offers_more_than_it_admits_breaks_it_too(monkeypatch):
    start = DpsPlatform.on_start

    def with_extra_budget(self):
        start(self)
        send = self.mail.send
        self.mail.send = lambda phone, offer: send(phone, replace(offer, pay=offer.pay + 1))

    monkeypatch.setattr(DpsPlatform, "on_start", with_extra_budget)
    assert broken(run("dps", SMALL).summary) == ["budget"]


@pytest.mark.slow
@settings(max_examples=40)
@given(
    events=schedules(CHANGE, 30),
    map_keys=st.sampled_from([MOVING, STILL]),
    policy=st.sampled_from(["paper", "auction", "random"]),
    batch=st.sampled_from([1, 4]),
    seed=st.integers(0, 99),
)
def test_the_budget_holds_under_any_faults(events, map_keys, policy, batch, seed):
    keys = {"events": events, "link.loss": 0.15, "protocol.policy": policy, "protocol.batch": batch}
    result = run("dps", FEW | map_keys | keys, seed=seed)
    plan, found = result.tables["plan"], result.summary["metrics"]
    assert not broken(result.summary)
    assert sum(row["pay"] for row in plan) == found["cost"] <= 36
    assert all(row["delivered"] <= row["taken"] <= 45 for row in plan)
    assert found["samples"] <= 3 * sum(row["delivered"] for row in plan)


@pytest.mark.slow
def test_separate_processes_give_the_same_run_under_every_kind_of_fault():
    events = [
        event("partition", 0.5, 4, nodes=["1"]),
        event("degrade", 3, 30, nodes=0.5, delay="2.5s", reorder=0.5, duplicate=0.5),
        event("crash", 2.001, 40, nodes=["platform", "2", "3"], mtbf="5 slots", mttr="2 slots"),
        event("pause", 9, 14.5, nodes=["platform", "4"]),
        event("skew", 0, 20, nodes=0.5, offset="2.3 slots"),
        event("leave", 12, 18, nodes=0.5),
        event("join", 7, nodes=["6"]),
        event("outage", 20, 26, towers="all"),
        event("change", 15, 35, **CHANGE),
    ]
    keys = FEW | MOVING | {"events": events, "link.loss": 0.15}
    in_sim, in_procs = run("dps", keys), run("dps", keys, mode="procs", workers=2)
    assert in_procs.summary["digest"] == in_sim.summary["digest"]
    assert in_procs.tables == in_sim.tables
    assert in_sim.summary["metrics"]["samples"] > 0


@pytest.mark.slow
def test_it_runs_in_real_time():
    keys = SMALL | {"phones.0.count": 4, "slots": 20}
    summary = run("dps", keys, mode="realtime", speed=100, workers=2).summary
    assert not broken(summary)
    assert summary["metrics"]["qoi"] > 0
