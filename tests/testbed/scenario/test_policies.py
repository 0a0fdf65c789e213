"""Loading a user's policy, on a protocol whose phones only observe what their policy says."""

import sys
from pathlib import Path

import pytest

import testbed
from protocols.api import Protocol

from support import cli, ended, event, metrics, run, started, write

PROTOCOL = """
    from abc import ABC, abstractmethod
    from typing import Literal
    from protocols.api import *

    class Policy(ABC):
        def __init__(self, settings):
            self.settings = settings
        @abstractmethod
        def decide(self): ...

    class Keys(Settings):
        policy: Literal["one"] = "one"
        scale: int = 1

    class Phone(Role):
        def on_start(self):
            own, settings = self.protocol.policy_class, self.protocol.settings
            self.ctx.observe(settings.scale * (own(settings).decide() if own else 1))

    class Score(Judge):
        def on_observation(self, time, node, observation):
            self.seen = observation
        @metric()
        def decided(self):
            return self.seen

    class Lab(Protocol):
        settings_type, phone_role, judge, policy_base = Keys, Phone, Score, Policy
"""
POLICY = """
    from lab.protocol import Policy
    from protocols.api import *

    class Own(Settings):
        level: int = 2
        wait: Duration = 0
        sizes: list[int] = []

    class Mine(Policy):
        settings_type = Own
        def decide(self):
            return self.settings.level + self.settings.wait // SECOND
"""
MINE = {"protocol.policy": "mine.py:Mine"}


@pytest.fixture(autouse=True)
def _lab(monkeypatch, tmp_path):
    write("site/lab/__init__.py", "")
    write("site/lab/protocol.py", PROTOCOL)
    write("site/lab/policy.py", POLICY)
    write("site/lab-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    write("site/lab-1.dist-info/entry_points.txt", """
        [crowdsensing_testbed.protocols]
        lab = lab.protocol:Lab
        [crowdsensing_testbed.policies]
        clever = lab.policy:Mine
    """)  # fmt: skip
    write("mine.py", POLICY)
    write("s.toml", 'slots = 1\nprotocol.name = "lab"')
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=":")
    yield
    for name in ("lab", "lab.protocol", "lab.policy"):
        sys.modules.pop(name, None)


def forms():
    from lab.policy import Mine

    return {"file": "mine.py:Mine", "entry": "clever", "module": "lab.policy:Mine", "class": Mine}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["file", "entry", "module", "class"])
def test_a_policy_has_keys_of_its_own_in_every_mode_and_in_its_folder(form):
    keys = {"protocol.policy": forms()[form], "protocol.wait": "3 slots", "protocol.scale": 10}
    assert metrics("s.toml", keys, out="out") == {"decided": 50}
    assert metrics("out", mode="procs", workers=1) == {"decided": 50}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["file", "class"])
def test_a_sweep_gives_each_policy_only_its_own_keys(form):
    policies = {"protocol.policy": ["one", forms()[form]]}
    varied = testbed.sweep("s.toml", policies | {"protocol.level": [5, 6]}, jobs=1)
    assert [row["decided"] for row in varied.rows] == [1, 1, 5, 6]
    fixed = testbed.sweep("s.toml", policies, overrides={"protocol.level": 7}, jobs=1)
    assert [row["decided"] for row in fixed.rows] == [1, 7]
    with pytest.raises(testbed.InputError, match="did you mean level"):
        testbed.sweep("s.toml", policies | {"protocol.levle": [5]})


@pytest.mark.slow
@pytest.mark.parametrize("file", ["mine.py", "site/lab/policy.py"])
def test_a_sweep_runs_again_after_the_policy_is_edited(file):
    vary = {"protocol.policy": ["mine.py:Mine" if file == "mine.py" else "clever"]}
    for sign, expected in (("", 2), ("0 - ", -2)):
        write(file, POLICY.replace("return ", f"return {sign}"))
        result = testbed.sweep("s.toml", vary, jobs=1, out="out", report=False)
        assert result.rows[0]["decided"] == expected


@pytest.mark.parametrize(
    ("keys", "edit", "problem"),
    [
        ({"protocol.policy": "clver"}, ("", ""), 'did you mean "clever"'),
        ({"protocol.policy": "mine.py:Mien"}, ("", ""), "did you mean Mine"),
        ({"protocol.policy": "mine.py:Own"}, ("", ""), "not a subclass of lab.protocol.Policy"),
        ({"protocol.policy": "no.py:Mine"}, ("", ""), "No such file"),
        ({"protocol.level": 3}, ("", ""), "protocol.level .*unknown key"),
        (MINE | {"protocol.level": "high"}, ("", ""), "expected a whole number"),
        (MINE, ("level: int = 2", "level: int"), "protocol.level: missing"),
        (MINE, ("level: int = 2", "scale: int = 2"), "may not use the key 'scale'"),
        (MINE, ("def decide", "def decid"), "must define decide.*did you mean decide"),
    ],
)
def test_a_bad_policy_is_refused(keys, edit, problem):
    write("mine.py", POLICY.replace(*edit))
    with pytest.raises(testbed.InputError, match=problem):
        testbed.load("s.toml", keys)


@pytest.mark.parametrize("key", ["protocol.name", "protocol.policy"])
def test_a_class_that_no_other_process_can_import_runs_only_in_this_one(key):
    from lab.protocol import Lab, Policy

    class Local(Lab if key == "protocol.name" else Policy):
        def decide(self):
            return 1

    scenario = testbed.load("s.toml", {key: Local})
    assert testbed.run(scenario, out="out", report=False).summary["metrics"] == {"decided": 1}
    for attempt in (
        lambda: testbed.run(scenario, mode="procs", out="apart"),
        lambda: testbed.sweep(scenario),
        lambda: testbed.sweep("s.toml", {key: [Local]}),
        lambda: testbed.hunt(scenario),
    ):
        with pytest.raises(testbed.InputError, match=r'cannot import Local.*"mine.py:Local"'):
            attempt()
    assert not Path("apart").exists()
    with pytest.raises(testbed.InputError, match="pass the class itself"):
        testbed.load("out")
    assert testbed.load("out", {key: Local}).to_toml() == scenario.to_toml()


def test_a_built_in_protocols_class_is_that_protocol():
    from protocols.echo import PROTOCOL

    assert issubclass(PROTOCOL, Protocol)
    assert run("echo", {"protocol.name": PROTOCOL, "slots": 1}).summary["protocol"] == "echo"


@pytest.mark.slow
def test_a_remote_node_runs_only_its_own_equal_copy_of_the_policy():
    write("other/mine.py", POLICY.replace("= 2", "= 3"))
    write("same/copy.py", POLICY)
    options = "--set", "protocol.policy=mine.py:Mine", "--mode", "procs", "--remote", "1"
    with started("run", "s.toml", *options, "--out", "out") as process:
        waiting = event("waiting")
        assert waiting["text"].endswith("--policy ...")
        join = "node", "--connect", waiting["address"]
        assert "name your copy of it with --policy" in cli(*join).stderr
        assert (
            "differs from the run's policy" in cli(*join, "--policy", "other/mine.py:Mine").stderr
        )
        assert cli(*join, "--policy", "same/copy.py:Mine").returncode == 0
        assert ended(process)[0] == 0
