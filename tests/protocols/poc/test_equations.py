"""The emulated protocol against a loop of the paper's equations, with no network."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.streams import stream

from support import broken, metrics, run


def reference_run(seed, slots, phones, weight, alpha, beta, price, p_max, rates, offers):
    """Yields the profit so far, the queues and the time held, after each slot."""
    alpha, beta = [Fraction(str(a)) for a in alpha], [Fraction(str(b)) for b in beta]
    weight, price, types = Fraction(str(weight)), Fraction(str(price)), range(len(rates))
    theta = max(alpha) * max(beta) * weight + len(rates) * p_max
    most_offer, *gaps = offers
    arrivals = stream(seed, 0, "arrivals")
    owners = [stream(seed, j + 1, "offers") for j in range(phones)]
    offer_at = [owner.randint(*gaps) for owner in owners]
    queue, time, profit = [[0] * phones for _ in types], [0] * phones, 0
    for t in range(slots):
        sent = [[0] * phones for _ in types]
        for i in types:
            arrivals.random()
            arrived = int((2 * rates[i] + 1) * arrivals.random())
            shortest = queue[i].index(min(queue[i]))  # (18)
            if weight * beta[i] > queue[i][shortest]:  # (20)
                sent[i][shortest] = arrived
                profit += beta[i] * arrived
        for j, owner in enumerate(owners):
            offer = 0
            if t == offer_at[j]:
                offer_at[j] += owner.randint(*gaps)
                offer = owner.randint(0, most_offer)
            bought = offer if time[j] < theta - weight * price else 0  # (22)
            gain = [(queue[i][j] - 2 * rates[i]) * alpha[i] + time[j] - theta for i in types]
            spent = [p_max if g > 0 else 0 for g in gain]  # (24)
            assert sum(spent) <= time[j]  # Theorem 1 says that (1) needs no enforcing
            for i in types:
                queue[i][j] = max(queue[i][j] - alpha[i] * spent[i], 0) + sent[i][j]  # (3)
            time[j] += bought - sum(spent)  # (5)
            profit -= price * bought
        yield profit, sum(map(sum, queue)), list(time)


def assert_equal(profile, seed, slots, phones, weight, alpha, beta, price, p_max, rates, offers):
    protocol = {"V": weight, "alpha": alpha, "beta": beta, "k": price, "p_max": p_max}
    own = dict(zip(("most_offer", "least_gap", "most_gap"), offers, strict=True))
    keys = {
        "protocol": {"name": "poc", "arrivals": rates, **protocol},
        "phones": [{"count": phones, **own}],
        "series": {"phones": phones},
    }
    result = run("poc", keys | {"slots": slots, "seed": seed, "link.profile": profile})
    loop = reference_run(seed, slots, phones, weight, alpha, beta, price, p_max, rates, offers)
    profits, queued, times = (np.array(column, float) for column in zip(*loop, strict=True))
    series = result.series
    np.testing.assert_allclose(series["profit"] * (series["slot"] + 1), profits, atol=1e-6)
    np.testing.assert_allclose(series["backlog_now"] * phones * len(rates), queued, atol=1e-6)
    for phone in range(phones):
        np.testing.assert_array_equal(series[f"phone_{phone + 1}_time_held"], times[:, phone])
    assert not broken(result.summary)
    return result.summary["metrics"]


@pytest.mark.parametrize("profile", ["ideal", "lte"])
def test_it_equals_the_paper_slot_for_slot(profile):
    paper_defaults = [1] * 4, [1, 2, 3, 4], 1, 1, [30, 50, 30, 30], (1000, 100, 1000)
    figures = assert_equal(profile, 1, 1200, 12, 100, *paper_defaults)
    assert figures["refused"] > 0 < figures["completed"]


def three_of(*choices):
    return st.lists(st.sampled_from(choices), min_size=3, max_size=3)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.integers(0, 99),
    st.sampled_from([0, 0.5, 3, 12.5]),
    three_of(0.25, 0.333, 1, 2.5),
    three_of(0, 0.7, 1, 4),
    st.sampled_from([0, 0.5, 1, 30]),
    st.integers(1, 3),
    three_of(0, 1, 2, 9),
)
def test_and_does_for_any_coefficients(seed, weight, alpha, beta, price, p_max, rates):
    assert_equal("lte", seed, 80, 3, weight, alpha, beta, price, p_max, rates, (60, 1, 15))


@pytest.mark.slow
def test_the_papers_setting_gives_the_reference_figures():
    figures = metrics("poc", {"series.every": 10_000})
    assert figures["profit"] == pytest.approx(174.1, abs=6)
    assert figures["profit_completed"] == pytest.approx(146.3, abs=6)
    assert figures["backlog"] == pytest.approx(224, rel=0.05)


@pytest.mark.parametrize(("phones", "optimum"), [(50, 120.9), (100, 180.9), (200, 200), (300, 200)])
def test_the_fluid_optimum(phones, optimum):
    figures = metrics("poc", {"slots": 1, "phones.0.count": phones})
    assert figures["optimum"] == pytest.approx(optimum, abs=0.05)


def test_the_fluid_optimum_of_unequal_phones_equals_brute_force():
    alpha, beta, rates, supplies = [2, 1], [2, 3], [5, 2], [0.5, 1.5, 4]
    keys = {"protocol.alpha": alpha, "protocol.beta": beta, "protocol.arrivals": rates, "slots": 1}
    offers = {"most_offer": [int(2 * s) for s in supplies], "least_gap": 1, "most_gap": 1}
    best = 0
    for seconds in map(np.array, product([0, 0.5, 1], repeat=6)):
        served = seconds.reshape(3, 2).sum(axis=0) * alpha
        if (served <= rates).all() and (seconds.reshape(3, 2).sum(axis=1) <= supplies).all():
            best = max(best, served @ beta - seconds.sum())
    assert metrics("poc", keys | {"phones": [offers]})["optimum"] == pytest.approx(best)


def test_the_optimum_follows_the_mean_load_and_the_phones_present():
    events = [
        {"kind": "change", "at": "50 slots", "load": 0},
        {"kind": "leave", "at": "20 slots", "nodes": 1.0},
    ]
    assert metrics("poc", {"slots": 100, "events": events[:1]})["optimum"] == pytest.approx(100)
    # 18.18 s a slot for a fifth of the run, all of it on the type that nets 3
    assert metrics("poc", {"slots": 100, "events": events})["optimum"] == pytest.approx(
        15 * 3 + 3.1818 * 2, abs=0.01
    )


@pytest.mark.slow
def test_lean_earns_more_on_completed_requests_with_short_queues():
    """A fifth of the paper's phones and arrivals."""
    keys = {"phones.0.count": 20, "protocol.load": 0.2, "series.every": 10_000}
    paper, lean = (metrics("poc", keys | {"protocol.policy": p}) for p in ("paper", "lean"))
    assert 5 * lean["profit_completed"] >= 160
    assert lean["profit_completed"] > 1.05 * paper["profit_completed"]
    assert lean["backlog"] < 10 < 100 < paper["backlog"]
