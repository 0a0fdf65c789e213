"""All that surrounds a run, for the command and for Python alike: ports, folder and report."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.addresses import parse_address
from testbed.errors import InputError, RunError
from testbed.runner.loop import execute
from testbed.runtimes.base import open_runtime
from testbed.runtimes.deployment import Deployment
from testbed.scenario.model import Scenario
from testbed.storage.run_writer import RunFolder, fresh_folder
from testbed.storage.sink import Notices, Sink
from testbed.storage.summary import Summary


@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Path | None
    under: Path | None = None
    """With no `out`, where to make a fresh folder. With neither, nothing is written."""
    force: bool
    log_messages: bool
    report: bool
    metrics: str | int | None
    linger: float | None

    def __post_init__(self) -> None:
        if self.log_messages and not (self.out or self.under):
            raise InputError("log_messages needs `out`, the folder in which to write messages.csv")
        if self.linger is not None and self.metrics is None:
            raise InputError("--linger needs --metrics")
        if self.linger is not None and not 0 <= self.linger <= math.inf:
            raise InputError(f"--linger: found {self.linger}; expected 0 or more seconds")


@contextmanager
def launch(
    scenario: Scenario,
    deployment: Deployment,
    outputs: Outputs,
    sinks: Sequence[Sink] = (),
    should_stop: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[Summary, Path | None]]:
    """Yields the summary and the folder as soon as the run ends; the report and lingering follow.

    Ports are claimed before the folder is touched, so a refusal loses nothing.
    """
    sinks = [Notices(), *sinks]
    with ExitStack() as resources:
        exporter = None
        if outputs.metrics is not None:
            from testbed.metrics.exporter import Exporter

            exporter = resources.enter_context(
                Exporter(parse_address(outputs.metrics, "--metrics"))
            )
        runtime = resources.enter_context(open_runtime(scenario, deployment))
        folder = outputs.out or (outputs.under and fresh_folder(outputs.under, scenario.name))
        if folder:
            files = RunFolder(
                folder, scenario, force=outputs.force, log_messages=outputs.log_messages
            )
            sinks.insert(0, files)
        if exporter:
            exporter.run = (
                folder.resolve().name if folder else f"{scenario.name}-{scenario.run.seed}"
            )
            sinks.append(exporter)
            pace = "" if deployment.speed else "; add --speed to slow the run down for watching"
            print(f"serving metrics at {exporter.url}{pace}", file=sys.stderr, flush=True)
        try:
            summary = execute(
                runtime,
                sinks,
                folder=folder,
                log_messages=outputs.log_messages,
                should_stop=should_stop,
            )
            yield summary, folder
        except RunError as error:
            where = f"\nThe results so far are in {folder}" if folder else ""
            raise RunError(f"{error}{where}") from None
        finally:
            if folder and outputs.report:
                _add_report(folder)
        if exporter:
            exporter.linger(outputs.linger, should_stop)


def _add_report(folder: Path) -> None:
    from testbed.report.page import write_report

    try:
        write_report([folder], folder / "report.html", force=False)
    except InputError as error:  # the results are safe, and this must not hide how the run ended
        print(f"warning: no report was written: {error}", file=sys.stderr)
