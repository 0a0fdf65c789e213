"""In real time, faults are done to the processes themselves."""

import subprocess

import pytest

from support import broken, ended, event, plugin, read_events, read_summary, run, started

CHANGES = "process_killed", "process_stopped", "process_continued"


def state(pid):
    listing = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return listing.stdout.strip()[:1]


@pytest.mark.slow
def test_a_crash_is_a_kill_and_a_pause_is_a_stop_longer_than_any_deadline():
    events = (
        '--set=events=[{kind="crash", nodes=["1"], at="20s", until="60s"},'
        '{kind="crash", nodes=["platform"], at="200s", until="220s"},'
        '{kind="pause", nodes=["2"], at="30s", until="170s"}]'
    )
    options = [
        "--mode=realtime",
        "--speed=25",
        "--timeout=4",
        "--set=slots=280",
        "--set=phones.0.count=2",
    ]
    with started("run", "correlated", events, *options, "--out=out") as process:
        assert state(event("process_killed")["pid"]) == ""
        assert state(event("process_stopped")["pid"]) == "T"
        assert ended(process)[0] == 0
    log, summary = read_events("out"), read_summary("out")
    assert [(e["event"], e["nodes"]) for e in log if e["event"] in CHANGES] == [
        ("process_killed", "1"), ("process_stopped", "2"), ("process_continued", "2"),
        ("process_killed", "platform"),
    ]  # fmt: skip
    pids = [e["pid"] for e in log if e["event"] == "process_started"]
    assert len(set(pids)) == 5
    assert not any(map(state, pids))
    assert (summary["faults"]["recovered"], broken(summary)) == (3, [])


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "processes"), [(2, 3), (1, 1)])
def test_durable_state_and_position_outlive_the_process(workers, processes):
    keys = plugin("""
        import os
        class Counter(Role):
            def on_slot(self, slot):
                self.ctx.durable["slots"] = self.ctx.durable.get("slots", 0) + 1
                self.ctx.observe([os.getpid(), self.ctx.durable["slots"], self.ctx.position])
        class Reader(Judge):
            rows = []
            def on_observation(self, time, node, observation):
                self.rows.append(dict(zip(["pid", "slots", "position"], observation)))
            def tables(self):
                return {"seen": self.rows}
        class Mine(Protocol):
            phone_role, judge = Counter, Reader
    """)
    keys |= {"slots": 30, "phones": [{"mobility": {"positions": [[3, 4]]}}]}
    keys["events"] = [
        {"kind": "crash", "nodes": ["1"], "at": f"{at}s", "until": f"{at + 10}s"} for at in (3, 17)
    ]
    rows = run("echo", keys, mode="realtime", speed=8, workers=workers).tables["seen"]
    assert [(row["slots"], row["position"]) for row in rows] == [(n + 1, [3, 4]) for n in range(10)]
    assert len({row["pid"] for row in rows}) == processes
