"""A user's own policy: its rounds and reviews, bad decisions, and copies of the built-ins."""

import math
import re

import numpy as np
import pytest

import testbed
from protocols.dps import Policy, Task, partial_plan, plan

from policy_copies import copied
from support import broken, run, verdicts, write

SMALL = {"phones.0.count": 30, "slots": 35, "protocol.budget": 30, "protocol.predictor": "known"}
LATE = {"kind": "partition", "nodes": 0.5, "at": 0, "until": "6 slots"}
CRASHES = {"kind": "crash", "nodes": ["platform", "1"], "mtbf": "9 slots", "mttr": "2 slots"}
FAULTS = SMALL | {"link.loss": 0.2, "events": [LATE, CRASHES]}

IN_STAGES = """
    from protocols.dps import Policy

    class InStages(Policy):
        def reviews(self, sampled):
            return [10, 20]

        def select(self, selection):
            for phone, each in selection.participants.items():
                if max(each.seen, each.first) < selection.slot - 3:
                    selection.write_off(phone)
            most = sum(selection.budgets) * (1 + selection.slot // 10) / 3
            while selection.spent < most and (phones := selection.affordable()):
                selection.hire(phones[selection.efficiencies(phones).argmax()])
"""


def policy(select, reviews=()):
    methods = {"select": lambda self, selection: select(selection)}
    return type("Mine", (Policy,), methods | {"reviews": lambda self, sampled: reviews})


def hiring(*phones):
    def select(selection):
        for phone in phones:
            selection.hire(phone)

    return policy(select)


@pytest.mark.parametrize(
    ("name", "module", "kind"),
    [
        ("paper", "paper", "Paper"),
        ("auction", "baselines", "Auction"),
        ("random", "baselines", "AtRandom"),
    ],
)
def test_a_copy_of_a_built_in_policy_gives_its_digest(name, module, kind):
    own = run("dps", FAULTS | {"protocol.policy": f"{copied('dps', module)}:{kind}"}).summary
    assert own["digest"] == run("dps", FAULTS | {"protocol.policy": name}).summary["digest"]
    assert own["metrics"]["participants"] > 3


def test_the_template_at_full_thrift_is_the_papers_policy():
    keys = FAULTS | {"protocol.policy": f"{copied('dps', 'template')}:MyPolicy"}
    thrifty, lavish = (run("dps", keys | {"protocol.thrift": t}).summary for t in (1, 0))
    assert thrifty["digest"] == run("dps", FAULTS).summary["digest"] != lavish["digest"]
    assert not broken(lavish)


@pytest.mark.slow
@pytest.mark.parametrize("predictor", ["markov", "directional", "known"])
def test_reviews_keep_the_budget_under_faults_in_both_runtimes(predictor):
    skew = {"kind": "skew", "nodes": 0.5, "at": "7 slots", "offset": "4 slots"}
    keys = FAULTS | {"protocol.policy": f"{write('stages.py', IN_STAGES)}:InStages"}
    keys |= {"protocol.predictor": predictor, "events": [LATE, CRASHES, skew]}
    result = run("dps", keys)
    assert not broken(result.summary)
    assert max(row["first_slot"] for row in result.tables["plan"]) > 20
    assert run("dps", keys, mode="procs", workers=2).summary["digest"] == result.summary["digest"]


@pytest.mark.parametrize("leavers", [[], [{"kind": "crash", "at": "6 slots"}]])
def test_a_review_expects_what_arrived_and_what_those_still_heard_will_add(leavers):
    """With known tracks and a healthy link, that is just what the judge finds."""
    keys = SMALL | {"protocol.policy": f"{write('stages.py', IN_STAGES)}:InStages"}
    first = [str(row["phone"]) for row in run("dps", keys).tables["plan"][:2]]
    result = run("dps", keys | {"events": [event | {"nodes": first} for event in leavers]})
    figures = result.summary["metrics"]
    assert {row["first_slot"] for row in result.tables["plan"]} == {3, 11, 21}
    assert figures["expected_samples"] == figures["samples"] > 0
    assert figures["expected_qoi"] == pytest.approx(figures["qoi"])


def test_those_passed_over_return_at_a_review_even_if_the_platform_was_down_for_it():
    rounds = []

    def select(selection):
        rounds.append((selection.slot, set(selection.candidates), set(selection.participants)))
        selection.hire(min(selection.candidates))

    crash = {"kind": "crash", "nodes": ["platform"], "at": "9 slots", "until": "62s"}
    keys = SMALL | {"phones.0.count": 4, "protocol.policy": policy(select, [10, 20])}
    run("dps", keys | {"events": [crash]})
    assert rounds == [(2, {1, 2, 3, 4}, set()), (13, {2, 3, 4}, {1}), (20, {3, 4}, {1, 2})]


@pytest.mark.parametrize("listed", [0, 1000], ids=["sparse", "dense"])
def test_a_selection_shows_a_case_worked_by_hand(listed, monkeypatch):
    """There are 2 x 3 areas and two periods, each wanting 2 samples: the squared norm is 48."""
    monkeypatch.setattr(partial_plan, "_MAX_LISTED_CUBES", listed)

    def select(selection):
        assert selection.forecast(0, 0) == {(0, 2, 0): 2, (0, 2, 1): 1, (1, 0, 1): 1}
        assert selection.forecast(2, 0) == {}
        assert selection.gains([0, 1]).tolist() == [[4 + 3 + 3], [4 + 4]]
        assert selection.efficiencies([1]) == pytest.approx((1 - math.sqrt(40 / 48)) / 0.2)
        selection.hire(0)
        assert [selection.lacking(0, c) for c in [(0, 2, 0), (0, 2, 1), (1, 1, 0)]] == [0, 1, 2]
        assert selection.gains([1]).tolist() == [[1]]
        assert (selection.spent, selection.left, selection.affordable()) == (0.1, 0.2, [1])
        selection.write_off(0)
        assert (selection.expected_qoi, selection.left) == (0, 0.2)
        with pytest.raises(TypeError):
            selection.candidates[5] = selection.candidates[1]
        selection.hire(np.int64(1))

    tracks = [[(25, 5)] * 3 + [(5, 15)], [(25, 5)] * 4, [(5, 5)] * 4]
    task, terms = (
        Task(budget=0.3, cell=10, periods=2, required=2),
        ([[1], [1], [0]], [0.1, 0.2, 0.3]),
    )
    found = plan([task], (0, 0, 30, 20), tracks, *terms, policy=policy(select), predictor="known")
    assert (found.selected.tolist(), found.cost) == ([0, 1], 0.3)


def test_the_budget_is_checked_even_if_nobody_is_hired():
    summary = run("dps", SMALL | {"protocol.policy": hiring()}).summary
    assert summary["metrics"]["cost"] == 0 < verdicts(summary)["budget"]["checks"]


@pytest.mark.parametrize(
    ("mine", "found"),
    [
        (
            hiring(1, 2, 3),
            "select gave phone 3, whose price is 40; expected at most the money left, 10",
        ),
        (hiring(31), "select gave phone 31; expected one of this round's candidates"),
        (hiring(1, 1), "select gave phone 1; expected one that is not yet hired"),
        (policy(lambda s: s.gains([1, 99])), "select gave phone 99"),
        (policy(lambda s: s.gains([-2])), "select gave phone -2"),
        (policy(lambda s: s.gains(1)), "select gave 1; expected a list of phones"),
        (
            policy(lambda s: s.hire(1) or s.efficiencies([2, 1])),
            "select gave phone 1; expected one",
        ),
        (hiring("1"), "select gave phone '1'"),
        (hiring(True), "select gave phone True"),
        (hiring(math.nan), "select gave phone nan"),
        (hiring([1, 2]), "select gave phone [1, 2]"),
        (policy(lambda selection: [1]), "select returned [1]; expected None"),
        (policy(lambda selection: selection.write_off(1)), "select gave phone 1; expected a part"),
        (policy(lambda selection: selection.forecast(1, 3)), "select gave the task 3"),
        (policy(lambda selection: selection.lacking(0, (0, 8, 0))), "select gave (0, 8, 0)"),
        (policy(lambda s: s.efficiencies([1, 2], s.gains([1]))), "select gave gains of the shape"),
        (policy(print, 5), "reviews returned 5; expected a list"),
        (policy(print, [1]), "reviews returned the slot 1; expected a whole number from 2 to 31"),
        (policy(print, [32]), "reviews returned the slot 32"),
        (policy(print, [7.5]), "reviews returned the slot 7.5"),
    ],
)
def test_a_decision_that_is_not_allowed_is_named(mine, found):
    with pytest.raises(testbed.RunError, match=re.escape(f"Mine.{found}")):
        run("dps", SMALL | {"protocol.prices": [40, 40], "protocol.policy": mine})
