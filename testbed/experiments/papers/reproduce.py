"""Reproduces the papers' figures, and tests their claims."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError
from testbed.experiments.execution.base import Executor, Progress
from testbed.experiments.execution.inputs import InputFiles
from testbed.experiments.execution.jobs import Extras
from testbed.experiments.papers.claims import criterion, judge_claim
from testbed.experiments.papers.definitions import Keys, Paper, PaperFigure
from testbed.experiments.sweep.plan import SweepPlan, plan_grid
from testbed.experiments.sweep.run import run_plans
from testbed.scenario.loader import load
from testbed.scenario.shipped import find_shipped
from testbed.scenario.toml import parse_setting
from testbed.storage.sweep.folder import claim_folder, write_tables
from testbed.storage.sweep.results import GridResults
from testbed.storage.sweep.runs import FORMAT, RunStore
from testbed.text import csv_text, replace_file
from testbed.traces.cache import caching_traces

_MARKER = "papers.json"


@dataclass(frozen=True)
class Options:
    quick: bool
    seeds: int | None
    data: Path | None
    settings: Sequence[str]


@dataclass(frozen=True)
class Reproduction:
    protocol: str
    figure: PaperFigure
    results: GridResults


def run_papers(
    papers: Mapping[str, Paper], options: Options, out: Path, executor: Executor, progress: Progress
) -> list[Reproduction]:
    """Runs every figure's sweep, and writes the tables. Figures that need one run share it."""
    if (options.data or options.settings) and len(papers) > 1:
        raise InputError("--data and --set need a protocol, as in: reproduce icrowd --data FILE")
    if options.data and not any(paper.data for paper in papers.values()):
        raise InputError(f"--data: the paper of {next(iter(papers))} uses no data set")
    figures = [(name, figure) for name, paper in papers.items() for figure in paper.figures]
    with caching_traces():
        plans = [_plan(name, papers[name], f, options, executor.inputs) for name, f in figures]
    claim_folder(out, _MARKER, ("claims.csv", *papers))
    replace_file(out / _MARKER, json.dumps({"format": FORMAT}).encode() + b"\n")
    with closing(RunStore(out)) as store:
        run_plans(plans, store, executor, progress)
        executor.close()
        reproductions = [
            Reproduction(name, figure, GridResults(plan.grid, store.outcomes))
            for (name, figure), plan in zip(figures, plans, strict=True)
        ]
        for each in reproductions:
            (folder := out / each.protocol / each.figure.name).mkdir(parents=True, exist_ok=True)
            write_tables(folder, each.results)
        replace_file(out / "claims.csv", csv_text(claim_rows(reproductions, options)).encode())
    return reproductions


def claim_rows(reproductions: Sequence[Reproduction], options: Options) -> list[dict[str, str]]:
    """The rows of claims.csv. A quick run is too small to judge by, so it gives no verdicts."""
    rows = []
    for each in reproductions:
        for claim in each.figure.claims:
            measured, holds = judge_claim(claim, each.figure, each.results)
            word = "untested" if holds is None or options.quick else "yes" if holds else "no"
            where = {"protocol": each.protocol, "figure": each.figure.title.partition(":")[0]}
            found = {"measured": measured, "needs": criterion(claim), "holds": word}
            rows.append({**where, "claim": claim.says, **found})
    return rows


def _plan(
    name: str, paper: Paper, figure: PaperFigure, options: Options, inputs: InputFiles
) -> SweepPlan:
    data = paper.data if options.data else None
    dropped = tuple(f"{key}." for key in data.drop) if data else ()

    def usable(keys: Keys) -> Keys:
        return {key: value for key, value in keys.items() if not f"{key}.".startswith(dropped)}

    final = usable(paper.quick | figure.quick) if options.quick else {}
    final |= {**data.set, data.key: str(options.data)} if data else {}
    final |= dict(map(parse_setting, options.settings))
    vary = usable(figure.vary)
    if options.quick:  # the ends of the first key, and the first value of the others
        vary = {
            key: values[:1] if number else values[:: max(len(values) - 1, 1)]
            for number, (key, values) in enumerate(vary.items())
        }
    # A case must not undo the final overrides.
    cases = {case: usable(paper.cases[case]) | final for case in vary.get("case", ())}
    base = load(find_shipped(figure.scenario or name), usable(paper.set | figure.set) | final)
    table, _, along = (figure.along or "").rpartition(".")
    asked = (name for claim in figure.claims for name in (claim.metric, claim.versus) if name)
    columns = tuple(dict.fromkeys((along, *figure.metrics, *asked))) if along else ()
    seeds = options.seeds or (1 if options.quick else figure.seeds or paper.seeds)
    extras = Extras(columns, table or None, figure.pictures)
    return plan_grid(base, vary, seeds, inputs, extras, cases)
