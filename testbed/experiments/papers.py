"""Redoing the papers' experiments."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError
from testbed.experiments.claims import criterion, judge_claim
from testbed.experiments.folder import claim_folder, write_tables
from testbed.experiments.grid import Plan, Progress, carry_out, plan_grid
from testbed.experiments.inputs import Inputs
from testbed.experiments.jobs import Extras
from testbed.experiments.results import Results
from testbed.experiments.store import FORMAT, Store
from testbed.experiments.studies import Experiment, Keys, Study
from testbed.experiments.workers import Workers
from testbed.scenario.loader import load
from testbed.scenario.shipped import find_shipped
from testbed.scenario.toml import parse_setting
from testbed.text import csv_text, replace_file
from testbed.traces.cache import caching_traces

_MARK = "papers.json"


@dataclass(frozen=True)
class Options:
    quick: bool
    seeds: int | None
    data: Path | None
    settings: Sequence[str]


@dataclass(frozen=True)
class Redone:
    protocol: str
    figure: Experiment
    results: Results


def reproduce(
    studies: Mapping[str, Study], options: Options, out: Path, workers: Workers, progress: Progress
) -> list[Redone]:
    """Figures that need the same run share it."""
    if (options.data or options.settings) and len(studies) > 1:
        raise InputError("--data and --set need a protocol, as in: reproduce icrowd --data FILE")
    if options.data and not any(study.data for study in studies.values()):
        raise InputError(f"--data: the paper of {next(iter(studies))} uses no data set")
    figures = [(name, figure) for name, study in studies.items() for figure in study.figures]
    with caching_traces():
        plans = [_plan(name, studies[name], f, options, workers.inputs) for name, f in figures]
    claim_folder(out, _MARK, ("claims.csv", *studies))
    replace_file(out / _MARK, json.dumps({"format": FORMAT}).encode() + b"\n")
    with Store(out) as store:
        carry_out(plans, store, workers, progress)
        workers.close()
        redone = [
            Redone(name, figure, Results(plan.grid, store.outcomes))
            for (name, figure), plan in zip(figures, plans, strict=True)
        ]
        for each in redone:
            (folder := out / each.protocol / each.figure.name).mkdir(parents=True, exist_ok=True)
            write_tables(folder, each.results)
        replace_file(out / "claims.csv", csv_text(claim_rows(redone, options)).encode())
    return redone


def claim_rows(redone: Sequence[Redone], options: Options) -> list[dict[str, str]]:
    """A quick run is too small to judge by."""
    rows = []
    for each in redone:
        for claim in each.figure.claims:
            measured, holds = judge_claim(claim, each.figure, each.results)
            word = "untested" if holds is None or options.quick else "yes" if holds else "no"
            where = {"protocol": each.protocol, "figure": each.figure.title.partition(":")[0]}
            found = {"measured": measured, "needs": criterion(claim), "holds": word}
            rows.append({**where, "claim": claim.says, **found})
    return rows


def _plan(name: str, study: Study, figure: Experiment, options: Options, inputs: Inputs) -> Plan:
    own = study.data if options.data else None
    dropped = tuple(f"{key}." for key in own.drop) if own else ()

    def usable(keys: Keys) -> Keys:
        return {key: value for key, value in keys.items() if not f"{key}.".startswith(dropped)}

    last = usable(study.quick | figure.quick) if options.quick else {}
    last |= {**own.set, own.key: str(options.data)} if own else {}
    last |= dict(map(parse_setting, options.settings))
    vary = usable(figure.vary)
    if options.quick:  # the ends of the first key, and the first value of the others
        vary = {
            key: values[:1] if number else values[:: max(len(values) - 1, 1)]
            for number, (key, values) in enumerate(vary.items())
        }
    # What is set last must not be undone by a case.
    cases = {case: usable(study.cases[case]) | last for case in vary.get("case", ())}
    base = load(find_shipped(figure.scenario or name), usable(study.set | figure.set) | last)
    table, _, along = (figure.along or "").rpartition(".")
    asked = (name for claim in figure.claims for name in (claim.metric, claim.versus) if name)
    columns = tuple(dict.fromkeys((along, *figure.metrics, *asked))) if along else ()
    seeds = options.seeds or (1 if options.quick else figure.seeds or study.seeds)
    return plan_grid(
        base, vary, seeds, inputs, Extras(columns, table or None, figure.pictures), cases
    )
