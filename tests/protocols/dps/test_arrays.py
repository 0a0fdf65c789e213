"""The planner on arrays, against the paper's equations written out with loops."""

from functools import cache
from itertools import combinations
from math import sqrt

import numpy as np
import pytest

from protocols.dps import Task, partial_plan, plan, qoi
from protocols.dps.predictors import markov

AREA = (0, 0, 30, 20)


def counts(task, tracks):
    """Samples by row, column and period, before the cap."""
    rows, columns = -(-20 // task.cell), -(-30 // task.cell)
    found = np.zeros((rows, columns, task.periods))
    for track in tracks:
        for sample, (x, y) in enumerate(track):
            if 0 <= x < 30 and 0 <= y < 20:
                period = max(
                    t for t in range(task.periods) if t * len(track) <= sample * task.periods
                )
                found[int(y // task.cell), int(x // task.cell), period] += 1
    return found


def satisfaction(task, found):
    """(3) and (9)"""
    required = np.broadcast_to(np.atleast_3d(task.required), found.shape)
    return 1 - sqrt(((required - np.minimum(found, required)) ** 2).sum() / (required**2).sum())


def objective(tasks, each, sensors, chosen):
    """(18) and (19). `each` has the counts by task and candidate."""
    return sum(
        task.budget * satisfaction(task, sum((own[m] * sensors[m, q] for m in chosen), own[0] * 0))
        for q, (task, own) in enumerate(zip(tasks, each, strict=True))
    ) / sum(task.budget for task in tasks)


def algorithm_1(tasks, each, sensors, prices):
    chosen, efficiencies, left = [], [], sum(task.budget for task in tasks)
    while True:
        best, most, before = None, 0, objective(tasks, each, sensors, chosen)
        for m in range(len(prices)):
            if m not in chosen and prices[m] <= left:
                efficiency = (objective(tasks, each, sensors, [*chosen, m]) - before) / prices[m]
                if efficiency > most + 1e-13:
                    best, most = m, efficiency
        if best is None:
            return chosen, efficiencies
        chosen.append(best)
        efficiencies.append(most)
        left -= prices[best]


def case(seed, candidates):
    rng = np.random.default_rng(seed)
    tasks = [
        Task(budget=int(rng.integers(1, 20)), cell=10, periods=3, required=2),
        Task(
            budget=int(rng.integers(1, 20)),
            cell=7,
            periods=2,
            required=rng.integers(0, 4, (3, 5, 2)),
        ),
        Task(
            budget=int(rng.integers(0, 20)), cell=15, periods=1, required=rng.integers(1, 9, (2, 2))
        ),
    ]
    tracks = rng.integers(-3, 33, (candidates, 7, 2)) + 0.5
    tracks[rng.random((candidates, 7)) < 0.1] = np.nan
    sensors, prices = rng.random((candidates, 3)) < 0.6, rng.integers(1, 6, candidates)
    each = [[counts(task, [track]) for track in tracks] for task in tasks]
    return tasks, tracks, sensors, prices, each


@pytest.mark.parametrize("seed", range(3))
def test_qoi_equals_brute_force_for_every_subset(seed):
    tasks, tracks, sensors, _, each = case(seed, 5)
    for size in range(6):
        for subset in map(list, combinations(range(5), size)):
            found = qoi(tasks, AREA, tracks[subset], sensors[subset])
            assert found == pytest.approx(objective(tasks, each, sensors, subset), abs=1e-12)


@pytest.mark.parametrize("listed", [0, 1000], ids=["sparse", "dense"])
def test_the_greedy_selection_is_algorithm_1(listed, monkeypatch):
    monkeypatch.setattr(partial_plan, "_MAX_LISTED_CUBES", listed)
    for seed in range(8):
        tasks, tracks, sensors, prices, each = case(seed, 24)
        chosen, efficiencies = algorithm_1(tasks, each, sensors, prices)
        found = plan(tasks, AREA, tracks, sensors, prices, predictor="known")
        assert found.selected.tolist() == chosen
        assert found.efficiency == pytest.approx(efficiencies)
        assert found.cost == prices[chosen].sum()
        assert found.expected_qoi == pytest.approx(objective(tasks, each, sensors, chosen))


def test_a_gain_that_has_grown_is_not_missed():
    """Once candidate 0 has one of two areas, the other is worth 0.71, and no longer 0.29."""
    tasks = [Task(budget=1.5, cell=10, periods=1, required=1)] * 2
    tracks, sensors = [[(5, 5)], [(5, 5)], [(15, 5)]], [(1, 0), (0, 1), (1, 0)]
    found = plan(tasks, (0, 0, 20, 10), tracks, sensors, [1, 1.1, 1.5], predictor="known")
    assert found.selected.tolist() == [0, 2]
    assert found.expected_qoi == 0.5


@pytest.mark.slow
def test_the_markov_forecast_equals_monte_carlo():
    """Walkers repeat moves drawn from the history, which sometimes leaves the map."""
    rng = np.random.default_rng(1)
    history = (rng.integers(0, 4, (60, 1, 2)) + rng.integers(-1, 2, (60, 9, 2)).cumsum(1)) * 5 + 2.5
    moves = {}
    for here, there in zip(
        history[:, :-1].reshape(-1, 2), history[:, 1:].reshape(-1, 2), strict=True
    ):
        moves.setdefault(tuple(here), []).append(tuple(there))

    @cache
    def options(here):
        return moves.get(here, [here]) if 0 <= here[0] < 30 and 0 <= here[1] < 20 else [here]

    def walk(here, draws):
        return [here := options(here)[int(draw * len(options(here)))] for draw in draws]

    starts, trials = [(2.5, 2.5), (12.5, 7.5), (12.5, 7.5), (17.5, 17.5)], 20_000
    walks = np.array([list(map(walk, starts, own)) for own in rng.random((trials, 4, 6)).tolist()])
    trial, _, sample = inside = ((walks >= 0) & (walks < (30, 20))).all(3).nonzero()
    for task in Task(cell=10, periods=2, required=2), Task(cell=15, periods=3, required=1):
        each = np.zeros((trials, *counts(task, []).shape))
        column, row = (walks[inside] // task.cell).astype(int).T
        np.add.at(each, (trial, row, column, sample * task.periods // 6), 1)
        arguments = [task], AREA, [[start] for start in starts], np.ones((4, 1)), [1] * 4
        found = plan(*arguments, history=history, samples=6)
        assert len(found.selected) == 4
        assert found.expected_qoi == pytest.approx(satisfaction(task, each.mean(0)), abs=0.003)
        assert found.expected_qoi > np.mean([satisfaction(task, one) for one in each[:500]]) + 0.03


@pytest.mark.parametrize("dense", [0, 10**6], ids=["forwards", "backwards"])
def test_the_markov_plan_equals_one_from_dense_matrices(dense, monkeypatch):
    """(28) to (34), with more starts than one batch holds."""
    monkeypatch.setattr(markov, "_MAX_DENSE", dense)
    rng = np.random.default_rng(2)
    cells = rng.integers(0, 10, (25, 1, 2)) + rng.integers(-1, 2, (25, 12, 2)).cumsum(1)
    states = np.where(((cells >= 0) & (cells < (15, 10))).all(2), cells @ (1, 15), 150)
    matrix = np.zeros((151, 151))
    np.add.at(matrix, (states[:, :-1], states[:, 1:]), 1)
    matrix[150] = 0
    matrix += np.diag(matrix.sum(1) == 0)
    matrix /= matrix.sum(1, keepdims=True)
    starts, task = (
        rng.integers(0, (15, 10), (90, 2)),
        Task(budget=12, cell=10, periods=3, required=6),
    )
    each = np.zeros((90, 2, 3, 3))
    for sample in range(9):
        chances = np.linalg.matrix_power(matrix, sample + 1)[starts @ (1, 15), :150]
        each[..., sample // 3] += chances.reshape(90, 2, 5, 3, 5).sum((2, 4))
    sensors, prices = np.ones((90, 1)), rng.uniform(1, 2, 90)
    options = {"history": cells * 2 + 1, "samples": 9, "resolution": 2}
    found = plan([task], AREA, starts[:, None] * 2 + 1, sensors, prices, **options)
    chosen, _ = algorithm_1([task], [each], sensors, prices)
    assert found.selected.tolist() == chosen
    assert found.expected_qoi == pytest.approx(objective([task], [each], sensors, chosen), abs=1e-6)


def test_the_directional_predictor_is_exact_for_straight_lines():
    rng = np.random.default_rng(3)
    tasks, _, sensors, prices, _ = case(3, 20)
    lines = rng.uniform(0, 20, (20, 1, 2)) + rng.normal(0, 2, (20, 1, 2)) * np.arange(9)[:, None]
    guessed = plan(tasks, AREA, lines[:, :2], sensors, prices, predictor="directional", samples=7)
    known = plan(tasks, AREA, lines[:, 2:], sensors, prices, predictor="known")
    assert guessed.selected.tolist() == known.selected.tolist()
    assert guessed.expected_qoi == known.expected_qoi > 0


def test_the_auction_takes_the_most_sensors_for_the_money_and_random_takes_anyone():
    sensors = [(1, 0), (1, 1), (0, 0), (0, 1), (1, 1), (1, 0)]
    arguments = [Task(budget=6)] * 2, AREA, np.ones((6, 1, 2)), sensors, [3, 4, 1, 2, 7, 3]
    found = plan(*arguments, predictor="known", policy="auction")
    assert found.selected.tolist() == [1, 3, 0, 5]
    draws = [plan(*arguments, predictor="known", policy="random", seed=n) for n in range(40)]
    assert {int(draw.selected[0]) for draw in draws} == set(range(6))


@pytest.mark.parametrize("policy", ["paper", "auction", "random"])
def test_no_plan_passes_its_budget(policy):
    for seed in range(15):
        tasks, tracks, sensors, _, _ = case(seed, 20)
        prices, budget = np.random.default_rng(seed).uniform(1, 9, 20), sum(t.budget for t in tasks)
        found = plan(tasks, AREA, tracks, sensors, prices, predictor="known", policy=policy)
        assert found.cost == pytest.approx(prices[found.selected].sum())
        assert found.cost <= budget
        assert len(set(found.selected)) == len(found.selected)
    for budget, taken in ((0.3, 3), (0.29999999999999993, 2), (0, 0)):
        arguments = [Task(budget=budget)], AREA, np.ones((4, 1, 2)), np.ones((4, 1)), [0.1] * 4
        assert len(plan(*arguments, predictor="known", policy=policy).selected) == taken


def test_a_map_of_ten_billion_areas_needs_no_room():
    task, area = Task(cell=10, periods=1, required=1), (0, 0, 1e6, 1e6)
    history = [[(5 + 10 * n, 1e6) for n in range(5)]]
    found = plan([task], area, [[(5, 1e6)]], [[1]], [1], history=history, samples=4)
    assert found.expected_qoi == pytest.approx(1 - sqrt(1 - 4e-10), rel=1e-5, abs=0)


GOOD = {
    "tasks": [Task()], "area": AREA, "tracks": [[(1, 1)]], "sensors": [[1]], "prices": [1],
    "history": [[(1, 1), (9, 1)]],
}  # fmt: skip


def test_nobody_to_choose_and_nothing_to_learn_from_are_no_errors():
    nobody = {"tracks": np.ones((0, 1, 2)), "sensors": np.ones((0, 1)), "prices": []}
    assert plan(**GOOD | nobody).expected_qoi == 0
    staying = plan(**GOOD | {"history": np.ones((0, 2, 2))})
    assert staying.expected_qoi == qoi([Task()], AREA, np.ones((1, 100, 2)), [[1]]) > 0
    assert not len(plan(**GOOD | {"tracks": [[(np.nan, np.nan)]]}).selected)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tasks", []), ("tasks", Task()), ("tasks", [Task(budget=-1)]), ("tasks", [Task(cell=0)]),
        ("tasks", [Task(periods=1.5)]), ("tasks", [Task(required=0)]),
        ("tasks", [Task(required=0.5)]), ("tasks", [Task(required=[[1]])]),
        ("tasks", [Task(required=[[[1], [1]]])]), ("area", (0, 0, 0, 1)), ("area", (1, 2)),
        ("tracks", [(1, 1)]), ("tracks", [[(np.inf, 1)]]), ("tracks", "walk.csv"),
        ("sensors", [[2]]), ("sensors", [1]), ("prices", [0]), ("prices", [np.nan]),
        ("prices", [1, 2]), ("policy", "best"), ("predictor", "psychic"), ("history", None),
        ("samples", 0), ("resolution", -1), ("seed", None),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        plan(**GOOD | {name: value})


@pytest.mark.parametrize(("limit", "key"), [("MAX_STEPS", "resolution"), ("MAX_VISITS", "cell")])
def test_too_large_a_forecast_is_refused(limit, key, monkeypatch):
    monkeypatch.setattr(markov, limit, 5)
    with pytest.raises(ValueError, match=f"^{key}: .* limit of 5"):
        plan(**GOOD)
