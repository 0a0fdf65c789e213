"""One run, from a scenario to its summary."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from nodes.failure import Failure
from protocols.api import SECOND
from testbed.errors import RunError
from testbed.runner.briefing import brief
from testbed.runner.event_log import EventLog
from testbed.runner.scoring import Scorer
from testbed.runner.series import Series
from testbed.runner.summary import add_judged, add_measured, empty_summary
from testbed.runtimes.base import Interrupted, RunContext, Runtime
from testbed.storage.sink import JudgeOutputs, Sink
from testbed.storage.summary import Summary


def execute(
    runtime: Runtime,
    sinks: Sequence[Sink],
    *,
    folder: Path | None = None,
    log_messages: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
) -> Summary:
    """Run until the end, or until `should_stop` between two slots. The sinks always finish."""
    run = _Run(runtime, sinks)
    try:
        try:
            with _rare_collections(), suppress(Interrupted):
                run.play(log_messages, folder and folder / "logs", should_stop)
        except Failure as error:
            run.summary["error"] = f"{run.when}, {error}"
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
    def __init__(self, runtime: Runtime, sinks: Sequence[Sink]) -> None:
        self._runtime = runtime
        self._scenario = runtime.scenario
        self._sinks = sinks
        self._scorer: Scorer | None = None
        self._exhibits = JudgeOutputs({}, [])
        self.summary = empty_summary(runtime)
        self._started = time.perf_counter()

    @property
    def when(self) -> str:
        return f"in slot {self._scorer.slots_done}" if self._scorer else "before the start"

    def notify(self, event: Mapping[str, object]) -> None:
        slot = self._scorer.slots_done if self._scorer else 0
        timed = {**event, "slot": slot, "seconds": self._runtime.clock.now / SECOND}
        for sink in self._sinks:
            sink.event(timed)

    def play(self, log_messages: bool, logs: Path | None, should_stop: Callable[[], bool]) -> None:
        scenario, runtime, sinks = self._scenario, self._runtime, self._sinks
        for sink in sinks:
            sink.begin(self.summary)
        protocol = scenario.new_protocol()
        briefed = brief(scenario, protocol)
        runtime.start(
            protocol, RunContext(briefed.nodes, log_messages, logs, self.notify, should_stop)
        )
        scorer = Scorer(protocol, briefed.judge, runtime.network)
        event_log = EventLog(scenario.run.slot, runtime.injector, scorer)
        self._scorer, self._event_log = scorer, event_log
        series = Series(runtime, scorer, event_log)
        for sink in sinks:
            sink.columns(series.columns)

        slots, length, every = scenario.run.slots, scenario.run.slot, scenario.series.every
        counters = [sink for sink in sinks if type(sink).slot_done is not Sink.slot_done]
        runtime.start_clock()
        for done in range(1, slots + 1):
            end = done * length
            observations = runtime.advance(end)
            scorer.end_slot(observations, runtime.injector.news_before(end))
            runtime.keep_pace(end, should_stop)
            stopping = should_stop()
            events = event_log.events_in(done - 1)
            due = stopping or done == slots or done % every == 0
            if takers := sinks if due else [sink for sink in sinks if sink.wants_row()]:
                row = series.row()
                for sink in takers:
                    sink.row(row)
            for event in events:
                for sink in sinks:
                    sink.event(event)
            if log_messages and (fates := runtime.network.take_log()):
                for sink in sinks:
                    sink.messages(fates)
            for sink in counters:
                sink.slot_done(done)
            if stopping:
                break
        self._ask_judge(scorer)
        self.summary["complete"] = scorer.slots_done == slots

    def _ask_judge(self, scorer: Scorer) -> None:
        add_judged(self.summary, scorer)
        self._exhibits = JudgeOutputs(scorer.tables(), scorer.pictures())
        self.summary["tables"] = list(self._exhibits.tables)

    def finish(self) -> None:
        summary = self.summary
        try:
            if scorer := self._scorer:
                if scorer.slots_done and not summary["phones"]:
                    with suppress(Failure):  # the run has failed already, perhaps in the judge
                        self._ask_judge(scorer)
                add_measured(summary, self._runtime, scorer, self._event_log)
            summary["wall_seconds"] = round(time.perf_counter() - self._started, 6)
            self._runtime.close(summary["error"])
            self._runtime.add_to(summary)
        finally:
            for sink in self._sinks:
                sink.finish(summary, self._exhibits)
