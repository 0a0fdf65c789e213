"""One run, from a scenario to its summary."""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version

from nodes.failure import ProtocolFailure
from testbed.errors import RunError
from testbed.results.figures import Series, Summary, add_measured, judged
from testbed.results.journal import Journal
from testbed.results.referee import Referee
from testbed.results.sink import Sink, Tables
from testbed.runtimes.sim import Simulation
from testbed.scenario.model import Scenario

SUMMARY_FORMAT = 1


def execute(
    scenario: Scenario,
    sinks: Sequence[Sink],
    *,
    log_messages: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
) -> Summary:
    """Run until the end, or until `should_stop` between two slots. The sinks always finish."""
    run = _Run(scenario, sinks, log_messages)
    try:
        try:
            with _rare_collections():
                run.play(should_stop)
        except ProtocolFailure as error:
            run.summary["error"] = f"in slot {run.slots_done}, {error}"
            raise RunError(run.summary["error"]) from None
        finally:
            run.finish()
    except OSError as error:
        raise RunError(f"the results could not be written: {error}") from error
    return run.summary


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Each slot makes and frees objects by the thousand; the collector need not see them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Run:
    def __init__(self, scenario: Scenario, sinks: Sequence[Sink], log_messages: bool) -> None:
        self._scenario = scenario
        self._sinks = sinks
        self._log_messages = log_messages
        self._referee: Referee | None = None
        self._tables: Tables = {}
        self.summary: Summary = {
            "format": SUMMARY_FORMAT,
            "version": version("crowdsensing-testbed"),
            "scenario": scenario.name,
            "protocol": scenario.protocol_name,
            "seed": scenario.run.seed,
            "mode": "sim",
            "processes": 1,
            "complete": False,
            "error": None,
            "slots": 0,
            "digest": None,
            "wall_seconds": 0.0,
            "warnings": list(scenario.warnings),
            "metrics": {},
            "guarantees": [],
            "network": {},
            "radio": {},
            "phones": {},
            "tables": [],
        }
        self._started = time.perf_counter()

    @property
    def slots_done(self) -> int:
        return self._referee.slots_done if self._referee else 0

    def play(self, should_stop: Callable[[], bool]) -> None:
        scenario, sinks = self._scenario, self._sinks
        for sink in sinks:
            sink.begin(self.summary)
        protocol = scenario.new_protocol()
        self._world = world = Simulation(scenario, protocol, log_messages=self._log_messages)
        self._referee = referee = Referee(protocol, world.network)
        series = Series(scenario, referee, world.network)
        journal = Journal(scenario.run.slot, world.faults, referee.verdicts)
        for sink in sinks:
            sink.columns(series.columns)

        slots, stopping = scenario.run.slots, False
        while referee.slots_done < slots and not stopping:
            slot = referee.slots_done
            referee.end_slot(world.advance((slot + 1) * scenario.run.slot))
            stopping = should_stop()
            due = stopping or slot + 1 == slots or (slot + 1) % scenario.series.every == 0
            row = series.row() if due else None
            events = list(journal.events_in(slot))
            fates = world.network.take_log()
            for sink in sinks:
                if row:
                    sink.row(row)
                for event in events:
                    sink.event(event)
                if fates:
                    sink.messages(fates)
                sink.slot_done(slot + 1)
        self._ask_judge(referee)
        self.summary["complete"] = referee.slots_done == slots

    def _ask_judge(self, referee: Referee) -> None:
        self.summary |= judged(referee, self._scenario.phone_count)
        self._tables = referee.tables()
        self.summary["tables"] = list(self._tables)

    def finish(self) -> None:
        if referee := self._referee:
            if referee.slots_done and not self.summary["phones"]:
                with suppress(ProtocolFailure):  # the run has failed already, perhaps in the judge
                    self._ask_judge(referee)
            add_measured(self.summary, referee, self._world.network)
        self.summary["wall_seconds"] = round(time.perf_counter() - self._started, 6)
        for sink in self._sinks:
            sink.finish(self.summary, self._tables)
