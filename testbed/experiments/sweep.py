"""A sweep, for the command and for Python alike."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from testbed.experiments.folder import claim_sweep_folder, write_grid, write_tables
from testbed.experiments.grid import Progress, carry_out, plan_grid
from testbed.experiments.results import Results
from testbed.experiments.store import Store
from testbed.experiments.workers import Workers
from testbed.scenario.model import Scenario
from testbed.text import replace_file
from testbed.traces.cache import caching_traces


def run_sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[object]],
    seeds: int,
    workers: Workers,
    *,
    out: Path | None,
    report: bool,
    warn: Callable[[Sequence[str]], None],
    progress: Progress,
) -> Results:
    """However it ends, the folder's tables hold every run that was done."""
    with caching_traces():
        plan = plan_grid(scenario, vary, seeds, workers.inputs)
    warn(plan.grid.warnings)
    if out is not None:
        claim_sweep_folder(out, plan.grid)
    with Store(out) as store:
        if out is not None:  # only now, since another command may have held the folder
            write_grid(out, plan.grid)
            replace_file(out / "scenario.toml", scenario.to_toml().encode(errors="replace"))
            write_tables(out, Results(plan.grid, {}))
            (out / "report.html").unlink(missing_ok=True)
        try:
            carry_out([plan], store, workers, progress)
        finally:
            workers.close()
            results = Results(plan.grid, store.outcomes)
            if out is not None:
                write_tables(out, results)
    if out is not None and report:
        from testbed.report.sweeps import write_sweep_report

        write_sweep_report(results, out, out / "report.html", force=False)
    return results
