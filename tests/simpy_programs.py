"""Small SimPy programs, to run on a plain environment and on the testbed's own."""

import re

import simpy
from simpy.core import EmptySchedule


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
