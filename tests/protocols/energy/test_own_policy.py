"""A user's own policy: what it sees, what it may return, and the built-in policies as copies."""

import re

import pytest

import testbed
from protocols.energy import Policy, Problem, Request, Schedule

from policy_copies import copied
from support import broken, run, verdicts

FAULTS = {
    "slots": 120,
    "phones.0.count": 3,
    "protocol.generate": {"count": 6, "duration": "1h", "notice": "6min"},
    "link.loss": 0.2,
    "events": [{"kind": "crash", "nodes": ["1", "2"], "mtbf": "30 slots", "mttr": "3 slots"}],
}
# With a sigma of 6 min, a QoSS of 0.8 allows 4.008 min either way, which is two instants.
GPS = {"sensors": ["gps"], "instants": ["20min", "40min"]}
ONE = {"slots": 30, "phones.0.count": 1, "protocol.tasks": [GPS]}


def run_with(schedule, keys=ONE):
    mine = type("Mine", (Policy,), {"schedule": lambda self, problem: schedule(problem)})
    return run("energy", keys | {"protocol.policy": mine})


@pytest.mark.parametrize("name", ["paper", "baseline"])
def test_a_copy_of_a_built_in_policy_gives_its_digest(name):
    own = run("energy", FAULTS | {"protocol.policy": f"{copied('energy', name)}:{name.title()}"})
    built_in = run("energy", FAULTS | {"protocol.policy": name})
    assert own.summary["digest"] == built_in.summary["digest"]
    assert own.summary["metrics"] == built_in.summary["metrics"]


@pytest.mark.slow
def test_the_template_keeps_the_guarantee_in_both_runtimes_and_takes_its_key():
    keys = FAULTS | {"protocol.policy": f"{copied('energy', 'template')}:MyPolicy"}
    patient, hasty = (run("energy", keys | {"protocol.patience": p}).summary for p in (1, 0))
    assert not broken(patient) + broken(hasty)
    assert patient["metrics"]["energy_mas"] < hasty["metrics"]["energy_mas"]
    assert run("energy", keys, mode="procs", workers=2).summary["digest"] == patient["digest"]


def test_a_policy_sees_only_the_tasks_that_have_arrived_and_what_it_has_met():
    seen = []

    def earliest(problem):
        seen.append(problem)
        return Schedule({request.first: request.sensors for request in problem.requests})

    late = {"sensors": ["light", "gps"], "instants": ["30min"], "arrives": "17min"}
    run_with(earliest, ONE | {"protocol.tasks": [GPS, late]})
    early, later = Request(("gps",), 8, 12, 10), Request(("gps",), 18, 22, 20)
    assert [(problem.now, problem.requests, problem.met) for problem in seen] == [
        (0, (), ()),
        (1, (early, later), ()),
        (9, (Request(("gps", "light"), 13, 17, 15), later), (early._replace(first=9),)),
    ]
    with pytest.raises(TypeError):
        seen[0].energy_mas["gps"] = 0


def test_the_relaxation_finds_the_shared_instant_and_is_the_callers_to_change():
    wanted = [("a", 0, 1), ("b", 1, 2), ("ab", 0, 2)]
    requests = tuple(Request(tuple(names), first, last, last) for names, first, last in wanted)
    problem = Problem(0, requests, (), {"a": 3.0, "b": 5.0})
    problem.relaxation().fractions.clear()
    assert problem.relaxation() == ({1: {"a": 1, "b": 1}}, 8)


def test_phones_with_the_same_tasks_decide_for_themselves_and_a_crash_loses_the_state():
    calls = []

    class Drawn(Policy):
        def on_start(self):
            self.plans = 0

        def schedule(self, problem):
            self.plans += 1
            calls.append((problem.now, self.plans))
            return Schedule(
                {self.random.randint(r.first, r.last): r.sensors for r in problem.requests}
            )

    crash = {"kind": "crash", "nodes": ["1"], "at": "7min", "until": "9min"}
    result = run("energy", ONE | {"protocol.policy": Drawn, "phones.0.count": 8, "events": [crash]})
    assert calls == [(0, 1)] * 8 + [(1, 2)] * 8 + [(5, 1)]
    assert len({row["seconds"] for row in result.tables["schedule"]}) > 4
    assert not broken(result.summary)


def test_the_gap_is_measured_for_a_policy_that_proves_no_bound():
    def twice(problem):
        return Schedule({at: r.sensors for r in problem.requests for at in (r.first, r.last)})

    summary = run_with(twice).summary
    assert (summary["metrics"]["energy_mas"], summary["metrics"]["gap"]) == (1600, 0.5)
    assert verdicts(summary)["qoss"]["checks"] == 2


def test_leaving_a_request_unmet_breaks_the_guarantee():
    assert broken(run_with(lambda problem: Schedule({})).summary) == ["qoss"]


@pytest.mark.parametrize(
    ("returned", "found"),
    [
        (None, "None; expected a Schedule"),
        ({3: ["gps"]}, "{3: ['gps']}; expected a Schedule"),
        (Schedule([3]), "the readings [3]"),
        (Schedule({-1: ["gps"]}), "the instant -1"),
        (Schedule({0: ["gps"]}), "the instant 0; expected a whole number from now, 1,"),
        (Schedule({30: ["gps"]}), "the instant 30"),
        (Schedule({2.5: ["gps"]}), "the instant 2.5"),
        (Schedule({True: ["gps"]}), "the instant True"),
        (Schedule({3: "gps"}), "the sensors 'gps' at instant 3"),
        (Schedule({3: 1}), "the sensors 1 at instant 3"),
        (Schedule({3: ["GPS"]}), "the sensor 'GPS' at instant 3"),
        (Schedule({3: ["gps"]}, float("nan")), "the lower_bound nan"),
        (Schedule({3: ["gps"]}, -1), "the lower_bound -1"),
        (Schedule({3: ["gps"]}, 401), "the lower_bound 401"),
        (Schedule({3: ["gps"]}, "1"), "the lower_bound '1'"),
    ],
)
def test_a_schedule_that_is_not_allowed_is_named(returned, found):
    with pytest.raises(testbed.RunError, match=re.escape(f"Mine.schedule returned {found}")):
        run_with(lambda problem: returned)
