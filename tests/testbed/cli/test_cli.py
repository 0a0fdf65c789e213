import json
import os
import pty
import shlex
import signal
import subprocess
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from testbed.scenario.shipped import shipped_scenarios

from support import COMMAND, ROOT, cli, plugin, read_csv, read_summary, under_way, write

FRESHNESS = ROOT / "docs" / "examples" / "freshness.toml"


def test_run_shows_the_result_the_costs_and_the_verdicts_in_plain_text():
    done = cli("run", "correlated", "--seed", "3")
    assert (done.returncode, done.stderr) == (0, "")
    summary = read_summary("runs/correlated-1")
    assert summary["seed"] == 3
    lines = [line.split() for line in done.stdout.splitlines()]
    assert lines[2][:2] == ["utility", f"{summary['metrics']['utility']:.4g}"]
    assert lines[2][-2:] == ["optimum,", "0.5012"]
    assert ["1", f"{summary['phones']['1']['cost']:g}", "0.25"] in [line[:3] for line in lines]
    for name in ("queue_bound", "cost_budget", "conservation"):
        assert [name, "held"] in [line[:2] for line in lines]
    assert done.stdout.isascii()
    assert "\x1b" not in done.stdout


@pytest.mark.slow
def test_json_is_alone_on_standard_output():
    plugin("""
        print("loading")
        class Chatty(Role):
            def on_slot(self, slot):
                print("sensing")
        class Mine(Protocol):
            phone_role = Chatty
    """)
    write("s.toml", 'slots = 2\nprotocol.name = "plugin.py:Mine"\nlink.burst = 2')
    done = cli("run", "s.toml", "--json", "--out", "out")
    assert json.loads(done.stdout) == read_summary("out")
    assert "warning: link.burst" in done.stderr


@pytest.mark.slow
def test_a_broken_guarantee_exits_1_with_complete_results():
    done = cli("run", FRESHNESS, "--set", "link.loss=1", "--out", "out")
    assert done.returncode == 1
    assert "BROKEN  first in slot 20, phone 1: 21 against a bound of 20" in done.stdout
    assert read_summary("out")["complete"]
    assert json.loads(Path("out/events.jsonl").read_text())["guarantee"] == "fresh"


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [["run", "nothing"], ["run", "echo", "--set", "link.loss=5"], ["run", "echo", "--seed=-1"],
     ["check", "echo", "--set", "x"], ["new", "nothing"], ["run", "echo", "--out", os.devnull]],
    ids=" ".join,
)  # fmt: skip
def test_bad_input_exits_2_with_one_line_and_writes_nothing(arguments):
    done = cli(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1
    assert not list(Path().iterdir())


def test_a_failing_protocol_exits_3_naming_the_node_and_its_line():
    plugin("""
        class Fragile(Role):
            def on_slot(self, slot):
                1 / (10 * self.ctx.id + slot - 53)
        class Mine(Protocol):
            phone_role = Fragile
    """)
    done = cli("run", write("s.toml", 'protocol.name = "plugin.py:Mine"'), "--out", "out")
    assert done.returncode == 3
    for part in ("in slot 3, phone 5 failed", 'plugin.py", line 5', "ZeroDivisionError"):
        assert part in done.stderr
    summary = read_summary("out")
    assert (summary["complete"], summary["slots"]) == (False, 3)
    assert "ZeroDivisionError" in summary["error"]


@pytest.mark.slow
def test_list_new_and_check():
    listed = [line.split()[0] for line in cli("list").stdout.splitlines()]
    assert listed == list(shipped_scenarios())
    assert cli("new", "echo").returncode == cli("new", "correlated", "a/mine.toml").returncode == 0
    assert Path("echo.toml").read_bytes() == shipped_scenarios()["echo"].read_bytes()
    checked = cli("check", "a/mine.toml", "--set", "protocol.V=7")
    assert tomllib.loads(checked.stdout)["protocol"]["V"] == 7


def test_new_does_not_overwrite():
    write("echo.toml", "mine")
    assert cli("new", "echo").returncode == 2
    assert Path("echo.toml").read_text() == "mine"


@pytest.mark.slow
def test_new_policy_writes_a_file_that_the_command_it_prints_runs():
    done = cli("new", "--policy", "correlated", "my work/mine.py")
    command = shlex.split(done.stdout.partition("then: testbed ")[2])
    assert cli(*command, "--set=slots=20", "--out=out", "--no-report").returncode == 0
    assert "mine.py:MyPolicy" in Path("out/scenario.toml").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["echo"], "no such protocol with policies"), (["pco"], "poc"), (["poc", "a.toml"], ".py")],
)
def test_new_policy_refuses_what_it_cannot_write(words, cause):
    done = cli("new", "--policy", *words)
    assert (done.returncode, list(Path().iterdir())) == (2, [])
    assert cause in done.stderr


def start_long_run(**streams):
    process = subprocess.Popen(
        [*COMMAND, "run", "correlated", "--set=slots=1e8", "--out=out", "--no-report"], **streams
    )
    under_way()
    return process


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_a_readable_folder(number):
    with start_long_run(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (130, "")
    assert "stopped after" in out
    summary, rows = read_summary("out"), read_csv("out/series.csv")
    assert not summary["complete"]
    assert len(rows) == summary["slots"]
    assert float(rows[-1]["utility"]) == summary["metrics"]["utility"]
    again = cli("run", "out", "--set", f"slots={summary['slots']}", "--json")
    assert json.loads(again.stdout)["digest"] == summary["digest"]


@pytest.mark.slow
def test_even_a_killed_run_is_readable_and_marked_incomplete():
    with start_long_run() as process:
        process.kill()
    assert not read_summary("out")["complete"]
    assert None not in read_csv("out/series.csv")[-1].values()


@pytest.mark.slow
def test_a_terminal_shows_progress_and_colour():
    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
    with start_long_run(
        stdout=theirs, stderr=theirs, env=environment | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        try:
            shown = b""
            while b" of 100,000,000 slots" not in shown:
                assert len(shown) < 100_000
                shown += os.read(ours, 4096)
        finally:
            process.terminate()
        with suppress(OSError):  # Linux's way of saying that the other end has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"\x1b[32mheld" in shown
