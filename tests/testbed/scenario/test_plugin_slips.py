"""Nothing that a user's code gets wrong passes in silence."""

import subprocess
import sys
from pathlib import Path

import pytest

import testbed

from support import broken, cli, metrics, plugin, read_csv, run, verdicts, write

READS_HELPER = """
    from protocols.api import *
    {top}
    class Phone(Role):
        def on_start(self):
            {inside}
            self.ctx.observe(helper.VALUE)
    class Score(Judge):
        def on_observation(self, time, node, observation):
            self.seen = observation
        @metric()
        def value(self):
            {inside}
            return 10 * helper.VALUE + self.seen
    class Mine(Protocol):
        phone_role, judge = Phone, Score
"""
WAYS = {
    "at the top": {"top": "import helper", "inside": ""},
    "in a function": {"top": "", "inside": "import helper"},
    "by name": {"top": "import importlib", "inside": "helper = importlib.import_module('helper')"},
    "from a package": {"top": "", "inside": "from lab import helper"},
}


def two_plugins(way="at the top"):
    for folder, value in (("a", 1), ("b", 2)):
        write(f"{folder}/mine.py", READS_HELPER.format(**WAYS[way]))
        write(f"{folder}/s.toml", 'slots = 2\nprotocol.name = "mine.py:Mine"')
        for name in ("helper", "lab/helper"):
            write(f"{folder}/{name}.py", f"VALUE = {value}\n")


@pytest.mark.parametrize("way", WAYS)
def test_two_plugins_keep_their_own_modules_even_in_turns(way, monkeypatch):
    two_plugins(way)
    monkeypatch.syspath_prepend("a")  # as for a script or a notebook in that folder
    first, second = (testbed.Simulation(f"{folder}/s.toml") for folder in "ab")
    for simulation in (second, first, second, first):
        simulation.step()
    assert (first.metrics, second.metrics) == ({"value": 11}, {"value": 22})
    assert not {"helper", "lab"} & sys.modules.keys()


def test_a_plugin_does_not_find_a_module_that_only_another_has():
    two_plugins()
    Path("b/helper.py").unlink()
    testbed.load("a/s.toml")
    with pytest.raises(testbed.InputError, match="No module named 'helper'"):
        testbed.load("b/s.toml")


def test_an_edit_to_a_module_beside_a_plugin_is_seen_at_once():
    two_plugins()
    for value in (3, 4, 5):
        write("a/helper.py", f"VALUE = {value}\n")
        assert metrics("a/s.toml") == {"value": 11 * value}


def test_a_module_that_the_program_has_imported_stays_its_own(monkeypatch):
    two_plugins()
    monkeypatch.syspath_prepend(Path("a").resolve())
    import helper

    try:
        helper.VALUE = 7
        assert (metrics("a/s.toml"), metrics("b/s.toml")) == ({"value": 77}, {"value": 22})
        assert sys.modules["helper"] is helper
    finally:
        del sys.modules["helper"]


def test_pythons_own_and_installed_modules_come_before_a_plugins():
    for name in ("colorsys", "yaml"):
        write(f"{name}.py", "raise SystemExit")
    assert run("echo", plugin("import colorsys, yaml\nclass Mine(Protocol): pass") | {"slots": 1})


@pytest.mark.slow
@pytest.mark.parametrize("way", ["at the top", "in a function"])
def test_sweeps_and_separate_processes_keep_them_apart_too(way):
    two_plugins(way)
    names = {"protocol.name": ["a/mine.py:Mine", "b/mine.py:Mine"]}
    rows = testbed.sweep("a/s.toml", names, seeds=2, jobs=1).rows
    assert [row["value"] for row in rows] == [11, 11, 22, 22]
    assert metrics("b/s.toml", mode="procs", workers=2) == {"value": 22}


UNCHECKED = """
    class Score(Judge):
        guarantees = {"fresh": "Readings are fresh.", "few": "There are few."}
        def on_slot_end(self):
            self.check("few", 0, 1)
    class Mine(Protocol):
        judge = Score
"""


def test_a_guarantee_that_was_never_checked_says_so():
    summary = run("echo", plugin(UNCHECKED) | {"slots": 7}).summary
    counts = {name: (v["held"], v["checks"]) for name, v in verdicts(summary).items()}
    assert counts == {"fresh": (True, 0), "few": (True, 7), "conservation": (True, 7)}
    assert [warning.split()[2] for warning in summary["warnings"]] == ["fresh"]


@pytest.mark.slow
def test_it_says_so_in_the_terminal_the_report_a_sweep_and_a_hunt():
    plugin(UNCHECKED)
    write("s.toml", 'slots = 40\nprotocol.name = "plugin.py:Mine"')
    done = cli("run", "s.toml", "--out", "run", "--report")
    assert ["fresh", "never", "checked"] in map(str.split, done.stdout.splitlines())
    swept = cli("sweep", "s.toml", "--seeds", 2, "--out", "sweep")
    assert "2 never checked fresh" in swept.stdout
    assert len(read_csv("sweep/results.csv")) == 2
    for folder in ("run", "sweep"):
        page = Path(folder, "report.html").read_text()
        assert "Never checked" in page
        assert "Every guarantee held" not in page
    assert "fresh was not checked in any trial" in cli("hunt", "s.toml", "--trials", 3).stderr


@pytest.mark.parametrize("arguments", ["float('nan'), 1", "1, float('nan')"])
def test_a_check_of_nan_is_broken_and_has_no_ratio(arguments):
    keys = plugin(UNCHECKED.replace("0, 1", f"*(({arguments}) if self.slot == 1 else (0.5, 1))"))
    summary = run("echo", keys | {"slots": 4}).summary
    assert broken(summary) == ["few"]
    assert verdicts(summary)["few"]["ratio"] is None


def with_part(part, body):
    base = {"judge": "Judge", "phone_role": "Role", "platform_role": "Role"}.get(part)
    if base is None:
        return plugin(f"class Mine(Protocol):\n {body}")
    return plugin(f"class Part({base}):\n {body}\nclass Mine(Protocol): {part} = Part")


@pytest.mark.parametrize(
    ("part", "body", "hint"),
    [
        ("phone_role", "def on_mesage(self, sender, message): pass", "did you mean on_message?"),
        ("platform_role", "def onSlot(self, slot): pass", "did you mean on_slot?"),
        ("phone_role", "recieves = int", "did you mean receives?"),
        ("phone_role", "def run(self): pass", "has no `yield`"),
        ("judge", "def on_observations(self, *_): pass", "did you mean on_observation?"),
        ("judge", "guarantee = {}", "did you mean guarantees?"),
        ("judge", "@metric(versus='optimun')\n def a(self): return 1", "'optimun'"),
        ("judge", "safeguards = {'a': 'b'}", "not a guarantee and a metric"),
        ("protocol", "phone_roles = Role", "did you mean phone_role?"),
        ("protocol", "workload = ['load']", "'load', which is not a key"),
    ],
)
def test_a_name_that_has_no_effect_gets_a_warning(part, body, hint):
    [warning] = testbed.load("echo", with_part(part, body)).warnings
    assert hint in warning


@pytest.mark.parametrize(
    "body",
    [
        "def on_start(self): self.ctx.set_timer(1, self.on_slots)\n def on_slots(self): pass",
        "def on_slot(self, slot): self.run()\n def run(self): pass",
        "def on_entry(self, entry): pass\n def receive_all(self): pass",
    ],
)
def test_a_roles_own_helpers_get_none(body):
    assert run("echo", with_part("phone_role", body) | {"slots": 2}).summary["warnings"] == []


@pytest.mark.parametrize(
    ("part", "body", "problem"),
    [
        ("phone_role", "def on_slot(self, slot): yield", "Part.on_slot has a `yield`"),
        ("phone_role", "async def on_start(self): pass", "Part.on_start is async"),
        ("platform_role", "async def run(self): pass", "Part.run is async"),
        ("judge", "def on_slot_end(self): yield", "Part.on_slot_end has a `yield`"),
        ("protocol", "def prepare(self): yield", "Mine.prepare has a `yield`"),
        ("protocol", "judge = Role", "not a subclass of Judge"),
        ("phone_role", "receives = list[tuple[int, int] | Share]", "msgspec crashes"),
        ("protocol", "class settings_type(Settings): k: tuple[int] | Share", "msgspec crashes"),
        (
            "protocol",
            "class phone_settings_type(Settings): k: dict[str, Share | tuple[int, int] | None]",
            "phone_settings_type.k is a union",
        ),
        ("protocol", "pass\nraise SystemExit(0)", "line 4: SystemExit"),
    ],
)
def test_code_that_cannot_work_is_refused_at_load(part, body, problem):
    with pytest.raises(testbed.InputError, match=problem):
        testbed.load("echo", with_part(part, body))


@pytest.mark.parametrize("mode", [{}, pytest.param({"mode": "procs"}, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("part", "body", "problem"),
    [
        ("phone_role", "def on_slot(self, slot): raise SystemExit(0)", "SystemExit"),
        ("phone_role", "def on_start(self): self.ctx.set_timer(1, exit)", "SystemExit"),
        ("judge", "def on_slot_end(self): raise SystemExit", "SystemExit"),
        ("protocol", "def brief(self, world): raise SystemExit", "SystemExit"),
        (
            "phone_role",
            "def on_start(self): self.ctx.set_timer(1, self.go)\n def go(self): yield",
            "go, has a `yield`",
        ),
    ],
)
def test_code_that_stops_or_never_starts_fails_the_run(part, body, problem, mode):
    with pytest.raises(testbed.RunError, match=problem):
        run("echo", with_part(part, body) | {"phones.0.count": 1}, **mode)


@pytest.mark.slow
def test_timers_that_never_let_time_pass_fail_the_run():
    keys = with_part("phone_role", "def on_start(self): self.ctx.set_timer(0.2, self.on_start)")
    with pytest.raises(testbed.RunError, match="over 1,000,000 timers"):
        run("echo", keys)


@pytest.mark.parametrize("line", ["1 / 0", "def broken(:"])
def test_an_error_at_load_names_the_users_lines_and_keeps_its_traceback(line):
    write("helper.py", f"\n\n\n{line}\n")
    with pytest.raises(
        testbed.InputError, match=r"plugin.py: line 2, then .*helper.py: line 4"
    ) as e:
        testbed.load("echo", plugin("import helper"))
    assert isinstance(e.value.__cause__, ZeroDivisionError | SyntaxError)


@pytest.mark.parametrize(
    "body",
    [
        "def prepare(self): 1 / 0",
        "class settings_type(Settings):\n  def __post_init__(self): 1 / 0",
        "class phone_settings_type(Settings):\n  def __post_init__(self): 1 / 0",
    ],
)
def test_an_error_in_preparing_names_the_users_line(body):
    with pytest.raises(testbed.RunError, match=r'plugin.py", line [34]'):
        testbed.load("echo", with_part("protocol", body))


def python(script):
    return subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("name", ["nodes.py", "protocols/__init__.py"])
def test_a_users_module_that_hides_one_of_ours_is_named(name):
    write(name, "")
    last = python(write("script.py", "import testbed")).stderr.splitlines()[-1]
    assert f"{Path(name).resolve()}".removesuffix("/__init__.py") + " hides" in last
    assert last.endswith("rename it")


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "run({'slots': 1, 'protocol.name': 'plugin.py:Mine'})",
        "run({'slots': 1, 'protocol.name': Mine}, mode='procs', workers=1)",
    ],
)
def test_a_plugin_that_runs_itself_is_told_of_the_main_guard(call):
    plugin(f"import testbed\nclass Mine(Protocol): pass\ntestbed.{call}")
    assert '__name__ == "__main__"' in python("plugin.py").stderr.splitlines()[-1]
    plugin(f"import testbed\nclass Mine(Protocol): pass\nif __name__ == '__main__': testbed.{call}")
    assert python("plugin.py").returncode == 0
