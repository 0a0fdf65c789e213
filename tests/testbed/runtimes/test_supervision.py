"""Real processes, really killed and stopped. Signals go only to those that a test's run started."""

import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import testbed

from support import (
    ended,
    event,
    plugin,
    read_csv,
    read_events,
    read_summary,
    run,
    started,
    under_way,
    wait_for,
    write,
)

TALKATIVE = """
    from protocols.echo.phone import EchoPhone
    from protocols.echo.protocol import Echo

    class Talkative(EchoPhone):
        def on_start(self):
            super().on_start()
            print(f"phone {self.ctx.id} has a low battery")

    class Mine(Echo):
        phone_role = Talkative
"""
MODES = {"procs": [], "realtime": ["--speed=200"]}


def pids():
    return {e["nodes"]: e["pid"] for e in read_events("out") if e["event"] == "process_started"}


def alive():
    listing = subprocess.run(
        ["ps", "-o", "stat=", "-p", ",".join(map(str, pids().values()))],
        capture_output=True,
        text=True,
    )
    return [state for state in listing.stdout.split() if not state.startswith("Z")]


@contextmanager
def long_run(mode="procs"):
    plugin(TALKATIVE)
    source = write("s.toml", 'slots = 1e8\nprotocol.name = "plugin.py:Mine"\n[[phones]]\ncount = 2')
    with started("run", source, "--mode", mode, *MODES[mode], "--out=out") as process:
        under_way()
        assert len(alive()) == 3
        yield process


def assert_readable():
    summary = read_summary("out")
    assert not summary["complete"]
    assert summary["metrics"]["answered"] > 0
    assert len(read_csv("out/series.csv")) == summary["slots"] >= 10


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("number", "said"), [(signal.SIGKILL, "killed by signal 9"), (signal.SIGSTOP, "stopped")]
)
def test_a_worker_killed_or_stopped_ends_the_run(mode, number, said):
    with long_run(mode) as process:
        os.kill(pids()["2"], number)
        status, errors = ended(process)
    assert status == 3
    for part in ("the process of phone 2", said, "phone 2 has a low battery"):
        assert part in errors
    assert said in read_summary("out")["error"]
    assert_readable()
    assert not alive()


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_ctrl_c_leaves_no_process(mode):
    with long_run(mode) as process:
        process.send_signal(signal.SIGINT)
        assert ended(process)[0] == 130
    assert_readable()
    assert not alive()
    assert "low battery" in Path("out/logs/phone-1.log").read_text()


@pytest.mark.slow
def test_killing_the_run_leaves_no_process_even_a_stopped_one():
    with long_run() as process:
        os.kill(pids()["1"], signal.SIGSTOP)
        process.kill()
        wait_for(lambda: not alive())
    assert not read_summary("out")["complete"]


@pytest.mark.slow
def test_ctrl_c_while_waiting_for_a_node():
    with started(
        "run", "echo", "--mode=procs", "--workers=1", "--remote=2", "--out=out"
    ) as process:
        event("waiting")
        process.send_signal(signal.SIGINT)
        assert ended(process)[0] == 130
    assert read_summary("out")["slots"] == 0
    assert not alive()


@pytest.mark.slow
def test_code_that_hangs_misses_its_deadline_and_shows_where():
    keys = plugin("""
        class Stuck(Role):
            def on_slot(self, slot):
                while slot == 3:
                    pass
        class Mine(Protocol):
            platform_role = Stuck
    """)
    with pytest.raises(testbed.RunError, match=r"the platform .* no reply within 1 s") as error:
        run("echo", keys, mode="procs", workers=2, timeout=1, out="out")
    assert "in on_slot" in str(error.value)
    assert not alive()


@pytest.mark.slow
def test_a_long_computation_is_not_mistaken_for_a_stopped_process():
    keys = plugin("""
        import time
        class Slow(Role):
            def on_slot(self, slot):
                time.sleep(6.5)
        class Mine(Protocol):
            platform_role = Slow
    """)
    assert run("echo", keys | {"slots": 1}, mode="procs", workers=1).summary["complete"]


def test_a_process_that_dies_while_starting_shows_why():
    keys = plugin("""
        import os, sys
        if sys.argv[0].endswith("worker_main.py"):
            print("no licence for this machine", flush=True)
            os._exit(7)
        class Mine(Protocol):
            pass
    """)
    with pytest.raises(testbed.RunError, match=r"(?s)before the start.*status 7.*no licence"):
        run("echo", keys, mode="procs", workers=1)


def test_files_in_the_working_folder_do_not_shadow_a_workers_imports():
    write("random.py", "raise SystemExit('shadowed')")
    assert run("echo", {"slots": 2}, mode="procs", workers=1).summary["complete"]
