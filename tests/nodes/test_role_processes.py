"""Roles written as SimPy processes."""

import textwrap
from math import factorial

import pytest
import simpy
from hypothesis import given, settings

import testbed
from protocols.api import Judge, Protocol, Role

from schedules import MOVING, schedules
from simpy_programs import PROGRAMS, by_run, history
from support import ROOT, metrics, plugin, run

CORES = ROOT / "docs" / "examples" / "cores.toml"
PROCS = {"mode": "procs", "workers": 3}

FRAME = """
import simpy

class Phone(Role):
    def note(self, what):
        self.ctx.observe(what)
{}
class Platform(Role):
    def on_slot(self, slot):
        self.ctx.send(1, slot)

class Notes(Judge):
    def on_start(self):
        self.rows = []
    def on_observation(self, time, node, observation):
        self.rows.append(dict(line=f"{{time / SECOND:g}} {{observation}}"))
    def tables(self):
        return dict(notes=self.rows)

class Mine(Protocol):
    phone_role, platform_role, judge = Phone, Platform, Notes
"""


def scenario(body, *events, slots=5):
    """One phone, which is sent the slot's number half a second into each."""
    keys = plugin(FRAME.format(textwrap.indent(textwrap.dedent(body), "    ")))
    keys |= {"slots": slots, "phones.0.count": 1, "events": [{"nodes": ["1"]} | e for e in events]}
    return keys | {"link": {"profile": "ideal", "delay": "0.5s"}}


def notes(body, *events, slots=5):
    return [
        row["line"] for row in run("echo", scenario(body, *events, slots=slots)).tables["notes"]
    ]


@pytest.mark.parametrize("program", [p for p in PROGRAMS if "uncaught" not in p.__name__])
def test_a_simpy_program_behaves_as_on_a_plain_environment(program):
    entries = []

    class Phone(Role):
        def on_start(self):
            env = self.ctx.env
            assert isinstance(env, simpy.Environment)
            program(env, lambda what: entries.append((env.now, what)))

    class Mine(Protocol):
        phone_role, default_count = Phone, 1

    testbed.run({"slots": 1, "protocol": {"name": Mine}})
    assert entries == history(simpy.Environment(), program, by_run)


def test_messages_wait_until_they_are_received():
    assert notes("""
        def run(self):
            yield self.ctx.timeout(2.7 * SECOND)
            while True:
                self.note((yield self.ctx.receive()))
    """) == ["2.7 [0, 0]", "2.7 [0, 1]", "2.7 [0, 2]", "3.5 [0, 3]", "4.5 [0, 4]"]


@pytest.mark.parametrize(
    "loses",
    [
        "yield self.ctx.receive() | self.ctx.timeout(SECOND / 10)",
        "yield (self.ctx.receive() | self.ctx.env.event()) | self.ctx.timeout(SECOND / 10)",
        "self.ctx.receive()",
        "yield from self.interrupted(lambda: self.ctx.receive())",
        "yield from self.interrupted(lambda: self.ctx.receive() | self.ctx.timeout(9 * SECOND))",
    ],
)
def test_a_receive_that_lost_its_race_takes_nothing(loses):
    assert notes(f"""
        def interrupted(self, event):
            self.ctx.set_timer(SECOND / 10, self.ctx.env.active_process.interrupt)
            try:
                yield event()
            except simpy.Interrupt:
                pass
        def run(self):
            {loses}
            yield self.ctx.timeout(2 * SECOND)
            self.note((yield self.ctx.receive())[1])
    """)[0].endswith(" 0")


def test_a_receive_that_lost_can_be_waited_for_again():
    assert notes("""
        def run(self):
            reply = self.ctx.receive()
            while reply not in (got := (yield reply | self.ctx.timeout(SECOND / 5))):
                self.note("not yet")
            self.note(got[reply])
    """) == ["0.2 not yet", "0.4 not yet", "0.5 [0, 0]"]


def test_a_message_that_arrives_at_the_deadline_is_in_time():
    assert notes("""
        def run(self):
            reply = self.ctx.receive()
            self.note(reply in (yield reply | self.ctx.timeout(SECOND / 2)))
    """) == ["0.5 True"]


def test_processes_that_receive_take_turns_and_hooks_see_every_message_too():
    lines = notes("""
        def on_start(self):
            for name in "ab":
                self.ctx.env.process(self.listen(name))
        def on_message(self, sender, message):
            self.note(f"hook {message}")
        def listen(self, name):
            while True:
                self.note(f"{name} {(yield self.ctx.receive())[1]}")
    """, slots=3)  # fmt: skip
    assert lines == ["0.5 hook 0", "0.5 a 0", "1.5 hook 1", "1.5 b 1", "2.5 hook 2", "2.5 a 2"]


TICKS = """
    def run(self):
        self.note(f"run {self.ctx.restarts}")
        self.ctx.env.process(self.listen())
        try:
            while True:
                yield self.ctx.timeout(1.2 * SECOND)
                self.note(f"tick {self.ctx.env.now / SECOND:g}")
        finally:
            self.note("cleaning up")
            self.ctx.set_timer(1, lambda: self.note("a timer from the last life"))
            self.ctx.send(PLATFORM, "last words")
    def listen(self):
        while True:
            self.note(f"heard {(yield self.ctx.receive())[1]}")
"""


def test_a_crash_ends_every_process_and_a_restart_runs_again():
    crash = {"kind": "crash", "at": "1.3s", "until": "2.6s"}
    assert notes(TICKS, crash, slots=4) == [
        "0 run 0", "0.5 heard 0", "1.2 tick 1.2", "2.6 run 1", "3.5 heard 3", "3.8 tick 3.8",
    ]  # fmt: skip
    assert run("echo", scenario(TICKS, crash)).summary["network"]["up"]["sent"] == 0


def test_a_pause_freezes_them():
    assert notes(TICKS, {"kind": "pause", "at": "1s", "until": "3s"}) == [
        "0 run 0", "0.5 heard 0", "3 heard 1", "3 heard 2", "3 tick 3", "3.5 heard 3",
        "4.2 tick 4.2", "4.5 heard 4",
    ]  # fmt: skip


def test_skew_moves_the_time_that_they_read_and_not_their_timeouts():
    lines = notes(TICKS, {"kind": "skew", "offset": "-1s", "at": "2s"}, slots=4)
    assert [line for line in lines if "tick" in line] == [
        "1.2 tick 1.2", "2.4 tick 1.4", "3.6 tick 2.6",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ("yield self.ctx.timeout(1); 1 / 0", r'(?s)phone 1 failed.*plugin.py", line 9.*ZeroDiv'),
        ("yield 5", "Invalid yield value"),
        ("yield self.ctx.timeout(-1)", "Negative delay"),
        ("yield self.ctx.timeout(float('nan'))", "NaN"),
        ("self.ctx.env.run(); yield", "the testbed runs ctx.env itself"),
        ("yield self.ctx.timeout(1); raise SystemExit(0)", "SystemExit"),
        ("yield self.ctx.env.event().fail(KeyError('lost'))", "KeyError"),
        pytest.param("while True: yield self.ctx.timeout(0)", "timers", marks=pytest.mark.slow),
    ],
)
def test_an_error_in_a_process_fails_the_run(body, problem):
    with pytest.raises(testbed.RunError, match=problem):
        notes(f"def run(self):\n    {body}\n")


def test_starting_run_as_well_is_refused():
    with pytest.raises(testbed.RunError, match="started for you"):
        notes("""
            def on_start(self):
                self.ctx.env.process(self.run())
            def run(self):
                yield self.ctx.timeout(1)
        """)


@pytest.mark.parametrize(("wait", "kept"), [(900, True), (1100, False)])
def test_messages_are_not_kept_for_ever_for_a_role_that_only_uses_its_hook(wait, kept):
    body = f"""
        def on_message(self, sender, message):
            pass
        def run(self):
            yield self.ctx.timeout({wait} * SECOND)
            self.note((yield self.ctx.receive())[1])
    """
    if kept:
        assert notes(body, slots=1200) == ["900 0"]
    else:
        with pytest.raises(testbed.RunError, match="first called after over 1,000 messages"):
            notes(body, slots=1200)


@pytest.mark.parametrize(("start", "kept"), [(3, True), (1100, False)])
def test_messages_wait_for_a_process_that_a_hook_starts_later(start, kept):
    body = f"""
        def on_slot(self, slot):
            if slot == {start}:
                self.ctx.env.process(self.listen())
        def listen(self):
            self.note((yield self.ctx.receive())[1])
    """
    if kept:
        assert notes(body) == ["3 0"]
    else:
        with pytest.raises(testbed.RunError, match="first called after over 1,000 messages"):
            notes(body, slots=1200)


def test_processes_end_with_the_run(capsys):
    body = """
        def run(self):
            try:
                yield self.ctx.timeout(60 * SECOND)
            finally:
                print("ended")
    """
    with testbed.Simulation(testbed.load("echo", scenario(body))) as simulation:
        simulation.step(4)
        assert not capsys.readouterr().out
        simulation.step()
        assert capsys.readouterr().out == "ended\n"


def test_lost_races_leave_nothing_behind():
    class Phone(Role):
        def run(self):
            while True:
                yield self.ctx.receive() | self.ctx.timeout(10**8)
                waiting.append(len(self.ctx._processes._receives))

    class Mine(Protocol):
        phone_role, judge, default_count = Phone, Judge, 1

    waiting = []
    testbed.run({"slots": 200, "protocol": {"name": Mine}})
    assert len(waiting) > 1900
    assert max(waiting) < 25


@pytest.mark.slow
@pytest.mark.parametrize(("cores", "phones"), [(1, 1), (3, 4)])
def test_the_platforms_cores_match_erlangs_formula(cores, phones):
    keys = {"slots": 4000, "slot": "60s", "protocol.cores": cores, "phones.0.count": phones}
    found, load = metrics(CORES, keys), phones / 2
    busy = load**cores / factorial(cores) / (1 - load / cores)
    waits = busy / (busy + sum(load**n / factorial(n) for n in range(cores)))
    assert found["waited"] == pytest.approx(waits, rel=0.015)
    assert found["wait_seconds"] == pytest.approx(waits / (cores - load), rel=0.04)


@pytest.mark.slow
def test_the_cores_have_one_digest_under_crashes_and_pauses():
    events = [
        {"kind": kind, "nodes": ["platform", "1", "2"], "mtbf": "20s", "mttr": "3s"}
        for kind in ("crash", "pause")
    ]
    keys = {"slots": 300, "events": events, "link.jitter": "20ms"}
    in_sim, in_procs = (run(CORES, keys, **options).summary for options in ({}, PROCS))
    assert in_sim["faults"]["began"] > 50
    assert in_sim["digest"] == in_procs["digest"] != run(CORES, {"slots": 300}).summary["digest"]


RETRIES = """
    class Reporter(Role):
        def run(self):
            while True:
                self.ctx.send(PLATFORM, self.ctx.now)
                reply = self.ctx.receive()
                got = yield reply | self.ctx.timeout(2 * SECOND)
                self.ctx.observe(got[reply] if reply in got else None)
                yield self.ctx.timeout(self.ctx.random("rest").choice([0, SECOND, 3 * SECOND]))
    class Answerer(Role):
        only_answers = True
        def run(self):
            while True:
                self.ctx.send(*(yield self.ctx.receive()))
    class Mine(Protocol):
        phone_role, platform_role = Reporter, Answerer
"""


@pytest.mark.slow
@settings(max_examples=15)
@given(events=schedules({}, end=40))
def test_processes_have_one_digest_under_every_fault(events):
    keys = plugin(RETRIES) | MOVING | {"slots": 50, "phones.0.count": 4, "events": events}
    assert run("echo", keys).summary["digest"] == run("echo", keys, **PROCS).summary["digest"]


@pytest.mark.slow
def test_processes_run_in_real_time_through_a_real_kill():
    keys = scenario(TICKS, {"kind": "crash", "at": "1.3s", "until": "2.6s"}, slots=6)
    lines = [row["line"] for row in run("echo", keys, mode="realtime").tables["notes"]]
    assert [line for line in lines if "heard" not in line] == [
        "0 run 0", "1.2 tick 1.2", "2.6 run 1", "3.8 tick 3.8", "5 tick 5",
    ]  # fmt: skip
