"""The emulated run against a literal, network-free loop of the paper's equations."""

from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import run


def paper_loop(contexts, trust, budget, values, V, W, D, saturation, predictive=False):
    """Algorithm 1 in exact arithmetic. Returns each slot's actions, queues and utility."""
    trust, budget, values = ([Fraction(str(x)) for x in xs] for xs in (trust, budget, values))
    V, saturation = Fraction(str(V)), Fraction(str(saturation))
    phones = range(len(trust))
    # (5), from "never" downwards, so that the first of equal strategies senses least.
    thresholds = sorted({0, *values}, reverse=True)
    rules = [[int(value > threshold) for value in values] for threshold in thresholds]
    strategies = list(product(rules, repeat=len(trust)))

    def act(strategy, s):
        return tuple(strategy[i][s[i]] for i in phones)

    @cache
    def utility(s, a):  # (1)
        return min(sum(values[s[i]] * a[i] * trust[i] for i in phones), saturation)

    # Fractions are slow, so tabulate each slot once, in whole hundredths.
    table = {}
    for s in set(contexts):
        actions = [act(strategy, s) for strategy in strategies]
        hundredths = [utility(s, a) * 100 for a in actions]
        assert all(u.denominator == 1 for u in hundredths)
        table[s] = np.array([[*a, int(u)] for a, u in zip(actions, hundredths, strict=True)])

    queues, history, expected = [Fraction(0)] * len(trust), [], []
    for t, s in enumerate(contexts):
        window = [contexts[t - D - w] for w in range(1, W + 1) if t - D - w >= 0]
        sums = sum((table[past] for past in window), 0 * table[s])
        weights = queues
        for costs in expected[-D:] if predictive else ():
            weights = [max(weights[i] + costs[i] - budget[i], 0) for i in phones]
        factors = [q * 10**6 for q in weights] + [-V * 10**4]
        assert all(factor.denominator == 1 for factor in map(Fraction, factors))
        best = int(np.argmin(sums @ np.array([int(factor) for factor in factors])))  # (11)
        a = act(strategies[best], s)
        history.append((a, queues, utility(s, a)))
        slots = max(len(window), 1)
        expected.append([Fraction(int(n) * 10**6 // slots, 10**6) for n in sums[best, :-1]])
        delayed = history[t - D][0] if t >= D else [0] * len(trust)
        queues = [max(queues[i] + delayed[i] - budget[i], 0) for i in phones]  # (6)
    return history


def compare(link, slots, trust, budget, values=(0, 1, 2), policy="paper", seed=1, **keys):
    keys = {"V": 10, "W": 50, "D": 10, "saturation": 1} | keys
    result = run(
        "correlated",
        {
            "slots": slots,
            "link": link,
            "protocol": {"name": "correlated", "policy": policy, "values": values, **keys},
            "phones": [{"trust": trust, "budget": budget, "context": [1] * len(values)}],
        },
        seed=seed,
    )

    def per_slot(name):
        columns = [result.series[f"phone_{n + 1}_{name}"] for n in range(len(trust))]
        return np.column_stack(columns).tolist()

    contexts = [tuple(map(int, row)) for row in per_slot("context")]
    history = paper_loop(contexts, trust, budget, values, predictive=policy != "paper", **keys)
    assert per_slot("sensed") == [list(actions) for actions, _, _ in history]
    assert per_slot("virtual_queue") == [list(map(float, queues)) for _, queues, _ in history]
    figures = result.summary["metrics"]
    assert figures["utility_sensed"] == pytest.approx(float(sum(u for *_, u in history) / slots))
    assert figures["agreement"] == 1
    assert figures["stale"] == 0
    return figures


PAPER = {"trust": [0.4, 0.3, 0.2, 0.1, 0.1], "budget": [0.25] * 5}


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["ideal", "lte"])
@pytest.mark.parametrize(("V", "D"), [(10, 10), (1, 10), (100, 10), (10, 100), (10, 1), (10, 7)])
def test_the_papers_setting_matches_slot_for_slot(profile, V, D):
    figures = compare({"profile": profile}, 1000, V=V, D=D, **PAPER)
    assert figures["utility"] == figures["utility_sensed"] > 0.2
    assert figures["retry_rate"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("D", [1, 10, 30])
def test_predictive_matches_a_slot_by_slot_prediction(D):
    compare({"profile": "lte"}, 400, policy="predictive", D=D, V=50, **PAPER)


def test_duplicates_and_jitter_change_nothing():
    compare({"profile": "3g", "jitter": "140ms", "duplicate": 0.5}, 400, **PAPER)


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "needed"), [("600ms", 2), ("1.2s", 4), ("2.7s", 8)])
def test_the_delay_that_the_warning_asks_for_is_enough(delay, needed):
    slow = run("correlated", {"slots": 100, "link.delay": delay, "protocol.D": 1}).summary
    assert f"it needs D = {needed}" in slow["warnings"][0]
    assert slow["metrics"]["stale"] > 0.5
    assert slow["metrics"]["utility"] > 0.2
    for D in (needed, needed + 1, needed + 6):
        compare({"delay": delay}, 200, D=D, **PAPER)


tenths = st.integers(0, 10).map(lambda n: n / 10)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    phones=st.lists(st.tuples(tenths, tenths), min_size=1, max_size=4),
    values=st.lists(st.sampled_from([0, 0.5, 1, 2]), min_size=1, max_size=3).filter(any),
    V=st.sampled_from([0, 0.5, 3, 40]),
    W=st.integers(1, 12),
    D=st.integers(1, 12),
    saturation=st.sampled_from([0.3, 1, 5]),
    seed=st.integers(0, 1000),
)
def test_any_setting_matches(phones, **keys):
    trust, budget = zip(*phones, strict=True)
    compare({"profile": "lte"}, 80, trust, budget, **keys)
