import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schedules import MAX_SKEW_SLOTS, MOVING, STILL, schedules
from support import broken, read_events, run, write

CHANGE = {"context": [0, 1, 5]}
TRUST = [0.4, 0.3, 0.2, 0.1]


def assert_within_bounds(result, V, D, budget=0.25):
    """By the judge, and again from the actions alone."""
    assert not broken(result.summary)
    for phone, trust in enumerate(TRUST, start=1):
        excess = np.cumsum([0, *(result.series[f"phone_{phone}_sensed"] - budget)])
        bound = V * min(2 * trust, 1) + (D + 1) * (1 - budget)
        assert (excess - np.minimum.accumulate(excess)).max() <= bound + 1e-9


@pytest.mark.slow
@settings(max_examples=200)
@given(
    events=schedules(CHANGE, end=90),
    policy=st.sampled_from(["paper", "predictive"]),
    search=st.sampled_from(["auto", "local"]),
    D=st.sampled_from([1, 4, 10]),
    seed=st.integers(0, 1000),
)
def test_guarantees_hold_and_phones_agree_again(events, policy, search, D, seed):
    """Within 2 D + 10 slots of the last fault's end, plus twice the largest skew."""
    keys = {"protocol": {"name": "correlated", "policy": policy, "search": search, "D": D}}
    keys |= STILL | {"slots": 170, "phones.0.count": 4, "events": events}
    result = run("correlated", keys, seed=seed)
    assert_within_bounds(result, V=10, D=D)

    skewed = any(event["kind"] == "skew" for event in events)
    last = max(float(event["until"].split()[0]) for event in events)
    settled = int(last) + 2 * D + 10 + 2 * MAX_SKEW_SLOTS * skewed
    series, faults = result.series, result.summary["faults"]
    agreement = series["agreement"][settled:]  # any slot of disagreement would lower it
    assert agreement[1] > 0
    assert (np.diff(agreement) >= 0).all()
    assert faults["recovered"] == faults["ended"] == faults["began"]
    assert (np.diff(series["recovery_seconds"][settled:]) == 0).all() or not faults["began"]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    events=schedules(CHANGE, end=120),
    policy=st.sampled_from(["paper", "predictive", "solo", "random", "periodic"]),
    seed=st.integers(0, 1000),
)
def test_guarantees_hold_on_the_move_too(events, policy, seed):
    keys = MOVING | {"slots": 120, "phones.0.count": 4, "events": events, "link.loss": 0.1}
    result = run("correlated", keys | {"protocol.policy": policy, "protocol.D": 4}, seed=seed)
    assert_within_bounds(result, V=10, D=4)
    assert result.summary["metrics"]["utility"] <= result.summary["metrics"]["utility_sensed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optima"),
    [("correlated-shift", [0.5012, 0.3212, 0.5012]), ("correlated-churn", [0.5012, 0.2, 0.3833])],
)
def test_each_of_the_papers_phases_settles_near_its_optimum(name, optima):
    """The mean utility of each phase's second half, over twelve runs."""
    totals = []
    for seed in range(12):
        series = run(name, {"series.every": 250}, seed=seed).series
        totals.append(series["utility"] * (series["slot"] + 1))
        assert series["optimum_now"][1::2] == pytest.approx(optima, abs=6e-5)
        assert (series["agreement"] == 1).all()
    total = np.mean(totals, axis=0)
    assert (total[1::2] - total[::2]) / 250 == pytest.approx(optima, rel=0.04)
    assert series["optimum"][-1] == pytest.approx(np.mean(optima), abs=6e-5)


def shuttle(period):
    """One phone that jumps between two regions."""
    legs = (
        f"{t} {x} 50 {t + period - 0.5} {x} 50"
        for n in range(100)
        for t, x in [(n * period, 50 + n % 2 * 100)]
    )
    return {
        "phones": [{"budget": 0, "trust": 0.4}],
        "map": {"size": ["200m", "100m"], "regions": [2, 1]},
        "mobility": {"model": "trace", "file": write("shuttle.movements", " ".join(legs))},
        "protocol.V": 100,
    }


def test_spending_follows_a_phone_between_regions():
    """With no budget its queue only adds up its costs, in whichever region it is."""
    result = run("correlated", shuttle(40))
    phone = result.summary["phones"]["1"]
    assert phone["virtual_queue"] == round(phone["cost"] * 1000) <= phone["queue_bound"]
    assert all(region["utility"] > 0.01 for region in result.tables["regions"])
    assert (
        phone["queue_peak"] < phone["queue_bound"] - 1
    )  # the region's queue stopped it, not the guard


def test_a_move_is_known_only_through_messages():
    cut = [{"kind": "partition", "at": "30 slots"}]
    result = run("correlated", shuttle(40) | {"events": cut, "slots": 80})
    assert result.series["phone_1_sensed"][:40].any()
    assert not result.series["phone_1_sensed"][40:].any()


def test_crashes_never_reset_a_budget():
    crashes = [{"kind": "crash", "nodes": ["1", "platform"], "mtbf": "40s", "mttr": "1s"}]
    summary = run("correlated", {"phones.0.budget": 0, "events": crashes}).summary
    assert summary["faults"]["began"] > 30
    assert (
        0 < round(summary["phones"]["1"]["cost"] * 1000) == summary["phones"]["1"]["virtual_queue"]
    )


def test_a_platform_crash_costs_its_own_slots_and_little_more():
    crash = [{"kind": "crash", "nodes": "platform", "at": "300 slots", "until": "400 slots"}]
    series = run("correlated", {"events": crash}, out="out").series
    total = series["utility"] * (series["slot"] + 1)
    assert total[390] == pytest.approx(total[300])
    assert (total[-1] - total[450]) / 549 > 0.41
    assert 0 < read_events("out")[-1]["recovery_seconds"] <= 7


def test_a_phone_that_leaves_unheard_retries_seldom_however_long_the_slots():
    gone = [{"kind": kind, "nodes": ["1"], "at": "20 slots"} for kind in ("leave", "partition")]
    summary = run("correlated", {"slot": "1h", "slots": 220, "events": gone}).summary
    assert 200 / 10 < summary["network"]["dropped"]["partition"] < 200 / 10 + 20
    assert summary["phones"]["1"]["feedback_age"] is None
