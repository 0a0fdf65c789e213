"""The clock against a plain SimPy environment, and the private names of SimPy that it relies on."""

import ast
import heapq
import inspect
import re
from math import inf
from random import Random

import pytest
import simpy
from simpy.core import EmptySchedule

from nodes.clock import MESSAGE, NEVER, TIMER, Clock, LeanProcess, RankedTimeout

from support import ROOT


def interrupts(env, log):
    def sleeper():
        for _ in range(3):
            try:
                yield env.timeout(10)
                log("woke")
            except simpy.Interrupt as interrupt:
                log(interrupt.cause)
        return "rested"

    def alarm(victim):
        for cause in ("first", "second"):
            yield env.timeout(4)
            victim.interrupt(cause)
        log((yield victim))

    env.process(alarm(env.process(sleeper())))


def resources(env, log):
    def job(cores, number):
        yield env.timeout(number)
        with cores.request() as request:
            yield request
            log(number)
            yield env.timeout(7)

    cores = simpy.Resource(env, capacity=2)
    for number in range(6):
        env.process(job(cores, number))


def preemption(env, log):
    def job(core, priority):
        yield env.timeout(5 - priority)
        with core.request(priority=priority) as request:
            try:
                yield request
                yield env.timeout(4)
                log(f"done {priority}")
            except simpy.Interrupt as interrupt:
                log(f"preempted since {interrupt.cause.usage_since}")

    core = simpy.PreemptiveResource(env)
    for priority in range(3):
        env.process(job(core, priority))


def stores(env, log):
    def producer():
        for item in range(5):
            yield store.put(item)
            log(f"put {item}")

    def consumer():
        for _ in range(5):
            yield env.timeout(3)
            log((yield store.get()))

    store = simpy.Store(env, capacity=2)
    env.process(producer())
    env.process(consumer())


def conditions(env, log):
    def waiter():
        a, b, c = (env.timeout(delay, name) for delay, name in ((3, "a"), (5, "b"), (9, "c")))
        log(list((yield a | b).values()))
        log(list((yield (a & b) | env.event()).values()))
        yield env.timeout(1)
        log((yield c))  # nothing waited for it until now

    env.process(waiter())


def _failing(env):
    yield env.timeout(6)
    raise KeyError("lost")


def a_caught_failure(env, log):
    def parent():
        try:
            yield env.process(_failing(env)) | env.timeout(20)
        except KeyError as error:
            log(error.args)

    env.process(parent())


def an_uncaught_failure(env, log):
    env.process(_failing(env))
    resources(env, log)


def an_uncaught_interrupt(env, log):
    def alarm(victim):
        yield env.timeout(2)
        log("interrupting")
        victim.interrupt("stop")

    env.process(alarm(env.process(_failing(env))))


PROGRAMS = [
    interrupts, resources, preemption, stores, conditions, a_caught_failure, an_uncaught_failure,
    an_uncaught_interrupt,
]  # fmt: skip


def by_run(env, log):
    env.run()


def by_step(env, log):
    while env.peek() < inf:
        log(env.peek())
        env.step()
    env.step()


def by_run_until(env, log):
    for until in range(1, 40):
        env.run(until)
        log("paused")


def by_run_until_an_event(env, log):
    log(env.run(env.timeout(8, "value")))
    env.run(env.event())


def by_run_to(env, log):
    for until in range(1, 40):
        if isinstance(env, Clock):
            env.next_due()
        getattr(env, "run_to", env.run)(until)
        log("paused")


def history(env, program, drive):
    entries = []

    def log(what):
        entries.append((env.now, what))

    program(env, log)
    try:
        drive(env, log)
    except (KeyError, simpy.Interrupt, EmptySchedule, RuntimeError) as error:
        log((type(error), re.sub("0x[0-9a-f]+", "", str(error))))
    return entries


@pytest.mark.parametrize("drive", [by_run, by_step, by_run_until, by_run_until_an_event, by_run_to])
@pytest.mark.parametrize("program", PROGRAMS)
def test_a_simpy_program_behaves_as_on_a_plain_environment(program, drive):
    expected = history(simpy.Environment(), program, drive)
    assert expected
    assert history(Clock(), program, drive) == expected


@pytest.mark.parametrize("count", [50, 25_000], ids=["small heap", "sorted batches"])
def test_calls_and_events_run_in_order_however_the_clock_is_driven(count):
    clock, draw, ran, planned = Clock(), Random(1), [], []
    for _ in range(count):
        key = draw.randrange(1000), draw.choice([MESSAGE, TIMER]), len(planned)
        planned.append(key)
        if draw.random() < 0.2:
            event = RankedTimeout(clock, *key[:2])
            event.callbacks.append(lambda _, key=key: ran.append((clock.now, key)))
        else:
            call = *key[:2], next(clock.numbers), lambda call: ran.append((clock.now, call[4])), key
            heapq.heappush(clock.heap, call)
    planned.sort()
    clock.run_to(300)
    for _ in range(10):
        assert clock.peek() == planned[len(ran)][0]
        clock.step()
    clock.run(until=700)
    assert len(ran) == sum(time < 700 for time, *_ in planned)
    clock.run_to(800)
    clock.run()
    assert ran == [(key[0], key) for key in planned]
    assert (clock.peek(), clock.next_due()) == (inf, NEVER)


def test_a_cancelled_call_is_not_due():
    clock = Clock()
    heapq.heappush(clock.heap, (5, TIMER, next(clock.numbers), print, False))
    clock.timeout(9)
    assert clock.peek() == 9


def test_the_private_names_of_simpy_mean_what_the_clock_assumes():
    env = simpy.Environment(7)
    assert env._now == 7
    env._now = 8
    timeout = env.timeout(2, "value")
    assert env._queue == [(10, 1, 0, timeout)]
    assert next(env._eid) == 1
    assert (timeout._ok, timeout._value) == (True, "value")

    def steps():
        yield timeout
        ran.append(env.now)

    ran, generator = [], steps()
    process = LeanProcess(env, generator)
    assert process._generator is generator
    assert process.target.callbacks == [process._resume]
    env.run()
    assert ran == [10]


def test_only_the_clock_uses_private_names_of_simpy():
    source = inspect.getsource(simpy.core) + inspect.getsource(simpy.events)
    private = set(re.findall(r"\.(_[a-z]\w+)", source))
    classes = {*simpy.__all__, "Clock", "LeanProcess", "RankedTimeout", "WorldChange"}
    users = set()
    for path in (
        p for top in ("testbed", "nodes", "protocols") for p in ROOT.glob(f"{top}/**/*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute):
                uses = node.attr in private and ast.unparse(node.value) != "self"
            else:
                bases = (
                    ast.unparse(base).rpartition(".")[2] for base in getattr(node, "bases", ())
                )
                uses = not classes.isdisjoint(bases)
            if uses:
                users.add(path.relative_to(ROOT).as_posix())
    assert users == {"nodes/clock.py"}
