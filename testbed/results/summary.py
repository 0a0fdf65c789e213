"""The summary, from its empty form at the start of a run to its last figures."""

from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from msgspec import to_builtins

from nodes.radio import joules
from protocols.api import SECOND
from testbed.results.catalog import Catalog
from testbed.results.journal import Journal
from testbed.results.referee import Figure, Referee, finite
from testbed.runtimes.base import Runtime

FORMAT = 1

Summary = dict[str, Any]


def empty_summary(runtime: Runtime) -> Summary:
    scenario = runtime.scenario
    return {
        "format": FORMAT,
        "version": version("crowdsensing-testbed"),
        "scenario": scenario.name,
        "protocol": scenario.protocol_name,
        "seed": scenario.run.seed,
        "mode": runtime.deployment.mode,
        "speed": runtime.deployment.speed,
        "processes": 1,
        "nodes": scenario.phone_count + 1,
        "slot_seconds": scenario.run.slot / SECOND,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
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
        "catalog": to_builtins(Catalog.of(scenario.protocol_type.judge)),
    }


def add_judged(summary: Summary, referee: Referee) -> None:
    """The parts that need the judge's metrics."""
    phones = range(1, summary["nodes"])
    names = [metric.name for metric in referee.catalog.scope(per_phone=True)]
    figures = map(finite, referee.figures(dict.fromkeys(names, phones)))
    summary["metrics"] = {m.name: next(figures) for m in referee.catalog.scope(per_phone=False)}
    each: dict[str, dict[str, Figure]] = {str(phone): {} for phone in phones}
    for name in names:
        for own in each.values():
            own[name] = next(figures)
    summary["phones"] = each


def add_measured(summary: Summary, runtime: Runtime, referee: Referee, journal: Journal) -> None:
    """The parts that the engine measures itself."""
    radios = runtime.network.radios
    for phone, radio in radios.items():
        summary["phones"].setdefault(str(phone), {})["radio_joules"] = joules([radio])["joules"]
    summary["warnings"] += referee.warnings
    summary.update(
        slots=referee.slots_done,
        digest=referee.digest,
        network=referee.traffic.summary(),
        radio=joules(radios.values()),
        nodes_up=runtime.director.nodes_up,
        active_events=runtime.director.active,
        faults=journal.figures(),
        handovers=terrain.handovers if (terrain := runtime.director.terrain) else 0,
        lag=runtime.lag.figures(referee.slots_done),
        guarantees=[
            {
                "name": verdict.name,
                "held": verdict.first_broken is None,
                "ratio": finite(float(verdict.ratio)),
                "first_broken": verdict.first_broken,
                "detail": verdict.detail,
            }
            for verdict in referee.verdicts
        ],
    )
