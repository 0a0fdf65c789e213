"""The Gymnasium environment, against Gymnasium's own checks and plain runs of POC."""

import gc
import importlib
import sys
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import testbed
from protocols.poc import PaperPolicy
from testbed.gym import PocEnv

from support import run

SMALL = {
    "slots": 200,
    "series.every": 1,
    "protocol.V": 20,
    "protocol.arrivals": [3, 5, 3, 3],
    "protocol.patience": 12,
    "phones": [{"count": 6, "most_offer": 80, "least_gap": 5, "most_gap": 40}],
}
LOSSY = SMALL | {"link.loss": 0.5, "link.delay": "700ms"}
FAULTY = LOSSY | {
    "protocol.alpha": [0.3, 1.7, 2, 1],
    "events": [
        {"kind": "crash", "nodes": ["platform"], "at": "0 slots", "until": "3 slots"},
        {"kind": "leave", "nodes": ["2"], "at": "70 slots", "until": "90 slots"},
        {"kind": "crash", "nodes": ["platform"], "at": "100 slots", "until": "110 slots"},
    ],
}
REFUSE = [0, 0, 0, 0]

idle = pytest.mark.filterwarnings("ignore:the guarantee .* was never checked")


@pytest.fixture(autouse=True)
def _nothing_is_left_behind():
    before = threading.enumerate(), gc.get_threshold()
    yield
    gc.collect()
    assert (threading.enumerate(), gc.get_threshold()) == before


def poc_rule(seen):
    """(18) and (20), for V = 20 and beta = 1, 2, 3, 4."""
    queues = np.where(seen["available"], seen["queues"], np.inf)
    return np.where(queues.min(axis=1) < 20 * np.arange(1, 5), queues.argmin(axis=1) + 1, 0)


def play(env, agent, seed=None):
    seen, _ = env.reset(seed=seed)
    rewards, truncated = [], False
    while not truncated:
        assert seen in env.observation_space
        seen, reward, terminated, truncated, _ = env.step(agent(seen))
        assert not terminated
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("keys", [None, LOSSY], ids=["default", "lossy"])
def test_it_passes_gymnasium_s_checks(keys):
    with PocEnv(keys) as env:
        check_env(env, skip_render_check=True)
        assert gymnasium.spaces.flatdim(env.observation_space) == (44 if keys else 608)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [SMALL, LOSSY, FAULTY], ids=["clean", "lossy", "faulty"])
def test_an_agent_that_follows_poc_s_rule_earns_poc_s_profit(keys):
    env, expected = PocEnv(keys), run("poc", keys, seed=5).summary
    rewards = play(env, poc_rule, seed=5)
    assert sum(rewards) / 200 == expected["metrics"]["profit"]
    assert env.result().summary["digest"] == expected["digest"]
    assert keys is SMALL or expected["metrics"]["dispatched_again"] > 0


def test_each_reward_is_that_slot_s_profit():
    totals = run("poc", SMALL).series["profit"] * np.arange(1, 201)
    np.testing.assert_allclose(play(PocEnv(SMALL), poc_rule), np.diff([0, *totals]), atol=1e-9)


@idle
def test_the_agent_sees_only_what_has_reached_the_platform():
    env, times = PocEnv(SMALL | {"link.loss": 1}), []
    play(env, lambda seen: times.append(seen["times"].sum()) or REFUSE)
    assert not any(times)
    assert env.result().summary["metrics"]["stock"] > 0


@pytest.mark.slow
def test_episodes_differ_and_are_repeatable():
    first, second = PocEnv(SMALL), PocEnv(SMALL)
    episodes = [play(first, poc_rule) for _ in range(3)]
    assert episodes == [play(second, poc_rule) for _ in range(3)]
    assert len(set(map(tuple, episodes))) == 3


@pytest.mark.slow
def test_environments_can_be_stepped_in_turn():
    envs = gymnasium.vector.SyncVectorEnv([lambda: PocEnv(SMALL)] * 2)
    envs.reset(seed=[3, 4])
    rewards = [envs.step(np.ones((2, 4), int))[1] for _ in range(200)]
    envs.close()
    alone = [play(PocEnv(SMALL), lambda seen: [1] * 4, seed) for seed in (3, 4)]
    assert np.transpose(rewards).tolist() == alone


@pytest.mark.parametrize(
    "action",
    [[7, 0, 0, 0], [-1, 0, 0, 0], [1, 1], [0.5, 0, 0, 0], [np.nan] * 4, [[1], 1, 1, 1], None, "1"],
)
def test_an_action_outside_the_space_is_an_error(action):
    with PocEnv(SMALL) as env:
        env.reset()
        with pytest.raises(testbed.InputError, match="expected 4 whole numbers from 0 to 6"):
            env.step(action)
        assert env.step(REFUSE)[4]["slot"] == 1


def test_requests_for_a_phone_that_has_left_are_refused_and_counted():
    with PocEnv(SMALL | {"events": [{"kind": "leave", "nodes": ["2"], "at": "1 slots"}]}) as env:
        env.reset()
        env.step(REFUSE)
        seen, *_ = env.step(REFUSE)
        assert seen["available"].tolist() == [1, 0, 1, 1, 1, 1]
        _, reward, _, _, info = env.step([2, 2, 0, 0])
        assert (reward, info["misdirected"]) == (0, 2)


@idle
def test_a_run_with_no_decision_is_one_step():
    keys = SMALL | {"events": [{"kind": "crash", "nodes": ["platform"], "at": "0 slots"}]}
    (reward,) = play(PocEnv(keys), poc_rule)
    assert reward / 200 == run("poc", keys).summary["metrics"]["profit"] < 0


def test_a_failure_in_the_run_is_raised_in_the_caller(monkeypatch):
    env = PocEnv(SMALL)
    monkeypatch.setattr(PaperPolicy, "purchase", lambda *_: 1 / 0)
    with pytest.raises(testbed.RunError, match="ZeroDivisionError"):
        play(env, poc_rule)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(REFUSE)


def test_reset_close_and_garbage_collection_each_end_the_thread():
    before, threshold, env = threading.active_count(), gc.get_threshold(), PocEnv(SMALL)
    for _ in range(3):
        env.reset()
        env.step(REFUSE)
        assert (threading.active_count(), gc.get_threshold()) == (before + 1, threshold)
    env.close()
    assert threading.active_count() == before
    env.reset()
    del env
    assert threading.active_count() == before


@idle
def test_calls_out_of_order_are_errors():
    env = PocEnv(SMALL | {"slots": 2})
    with pytest.raises(testbed.InputError, match="no result yet"):
        env.result()
    for _ in range(2):
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(REFUSE)
        play(env, poc_rule)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"protocol.policy": "lean"}, "the agent is the policy"),
        ({"protocol": {"name": "poc", "policy": "lean"}}, "the agent is the policy"),
        ({"protocol.V": -1}, "protocol.V"),
        ("poc", "expected a dict"),
    ],
)
def test_bad_overrides_are_refused(keys, problem):
    with pytest.raises(testbed.InputError, match=problem):
        PocEnv(keys)


def test_without_gymnasium_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "testbed.gym")
    with pytest.raises(ImportError, match="pip install"):
        importlib.import_module("testbed.gym")
