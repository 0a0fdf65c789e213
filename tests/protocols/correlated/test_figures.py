"""Utilities against those of a separate implementation with no network.

One run's standard deviation is about 0.006 over 1,000 slots, and 0.0015 over 20,000.
"""

from statistics import mean

import pytest

from support import broken, metrics, read_csv, run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("V", "D", "expected"),
    [(1, 10, 0.314), (10, 10, 0.442), (50, 10, 0.509), (100, 10, 0.535), (10, 100, 0.307),
     (100, 100, 0.448)],
)  # fmt: skip
def test_short_runs(V, D, expected):
    keys = {"protocol.V": V, "protocol.D": D, "series.every": 1000}
    utilities = [metrics("correlated", keys, seed=seed)["utility"] for seed in range(11, 21)]
    assert mean(utilities) == pytest.approx(expected, abs=0.007)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "V", "D", "expected"),
    [("paper", 10, 10, 0.440), ("paper", 100, 10, 0.499), ("paper", 10, 100, 0.324),
     ("paper", 100, 100, 0.450), ("predictive", 10, 10, 0.480), ("predictive", 10, 100, 0.471),
     ("predictive", 100, 100, 0.496), ("random", 10, 10, 0.267), ("solo", 10, 10, 0.492)],
)  # fmt: skip
def test_long_runs(policy, V, D, expected):
    keys = {"protocol.policy": policy, "protocol.V": V, "protocol.D": D}
    summary = run("correlated", keys | {"slots": 20_000, "series.every": 1000}).summary
    assert summary["metrics"]["utility"] == pytest.approx(expected, abs=0.005)
    assert not broken(summary)


def test_most_feedback_rides_on_reports():
    summary = run("correlated").summary
    assert 0.09 < summary["metrics"]["standalone_rate"] <= 0.13
    reports = sum(phone["cost"] for phone in summary["phones"].values()) * 1000
    exchanges = reports + summary["metrics"]["standalone_rate"] * 5000
    assert summary["network"]["up"]["sent"] == summary["network"]["down"]["sent"]
    assert summary["network"]["up"]["sent"] == round(exchanges)


def test_piggybacking_saves_radio_energy_and_no_utility():
    riding = run("correlated", {"slot": "30s"}).summary
    eager = run("correlated", {"slot": "30s", "protocol.exchange_every": 1}).summary
    assert riding["metrics"]["utility"] == eager["metrics"]["utility"]
    assert riding["radio"]["joules"] < 0.4 * eager["radio"]["joules"]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["solo", "random", "periodic"])
def test_baselines_spend_their_budget_and_send_only_reports(policy):
    budgets = [0, 0.1, 0.3, 0.6, 1]
    keys = {"protocol.policy": policy, "phones.0.budget": budgets, "slots": 3000}
    summary = run("correlated", keys | {"protocol.values": [1, 2, 3]}).summary
    costs = [phone["cost"] for phone in summary["phones"].values()]
    assert costs == pytest.approx(budgets, abs=0.025)
    assert summary["network"]["up"]["sent"] == round(sum(costs) * 3000)


@pytest.mark.slow
def test_solo_takes_the_best_contexts_first():
    keys = {"protocol.policy": "solo", "phones.0.budget": 0.5, "slots": 3000}
    series = run("correlated", keys).series
    sensed, context = series["phone_1_sensed"], series["phone_1_context"]
    shares = [sensed[context == value].mean() for value in range(3)]
    assert shares == pytest.approx([0, 0.5, 1], abs=0.08)


def test_periodic_keeps_its_period():
    sensed = run("correlated", {"protocol.policy": "periodic"}).series["phone_3_sensed"]
    assert sensed.tolist() == [0, 1, 0, 0] * 250


def test_regions_are_independent():
    alone = run("correlated", {"slots": 300})
    crowd = {"slots": 300, "phones.1": {"count": 3, "region": "=1+1", "link": {"loss": 0.3}}}
    both = run("correlated", crowd, out="out")
    for phone in "12345":
        assert both.summary["phones"][phone] == alone.summary["phones"][phone]
    first, second = both.tables["regions"]
    assert first["utility"] == alone.summary["metrics"]["utility"]
    for name in ("utility", "optimum"):
        assert both.summary["metrics"][name] == pytest.approx(first[name] + second[name])
    assert [row["region"] for row in read_csv("out/regions.csv")] == ["main", "'=1+1"]
