"""The series: each row gives a run's figures as they stood at the end of a slot."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from nodes.failure import Failure
from nodes.faults import KINDS
from nodes.radio import joules
from nodes.traffic import COUNTS, DROP_REASONS
from protocols.api import SECOND
from protocols.api.judge import ratio
from testbed.results.journal import Journal
from testbed.results.referee import Figure, Referee
from testbed.runtimes.base import Runtime


class Series:
    def __init__(self, runtime: Runtime, referee: Referee, journal: Journal) -> None:
        scenario, catalog = runtime.scenario, referee.catalog
        self._runtime = runtime
        self._referee = referee
        self._journal = journal
        self._shown = min(scenario.series.phones, scenario.phone_count)
        self._watched = catalog.values(per_phone=True)
        self._limited = [(m, limit) for m in self._watched if (limit := catalog.limit(m))]
        # A worst case needs every phone's figure; any other metric, only those that are shown.
        needed = {*self._watched, *(limit for _, limit in self._limited)}
        self._asked = {
            metric.name: range(1, (scenario.phone_count if metric in needed else self._shown) + 1)
            for metric in catalog.scope(per_phone=True)
        }
        self.columns = [
            "slot",
            "seconds",
            *(metric.name for metric in catalog.scope(per_phone=False)),
            *(f"ratio_{name}" for name in catalog.guarantees),
            *(f"network_{count}" for count in COUNTS),
            *(f"network_dropped_{reason}" for reason in DROP_REASONS),
            *(f"network_{name}" for name in referee.traffic.figures()),
            *(f"radio_{name}" for name in joules([])),
            *(f"events_{kind}" for kind in KINDS),
            "nodes_up",
            "handovers",
            "recovery_seconds",
            "lag_seconds",
            *(f"worst_{metric.name}" for metric in self._watched),
            *(f"worst_ratio_{metric.name}" for metric, _ in self._limited),
            *(f"phone_{n}_{name}" for name in self._asked for n in range(1, self._shown + 1)),
        ]
        if runtime.director.terrain:
            self.columns += [
                f"position_{n}_{axis}" for n in range(1, self._shown + 1) for axis in "xy"
            ]
        for name, count in Counter(self.columns).items():
            if count > 1:
                raise Failure(f"the series would have {name!r} twice; rename the metric")

    def row(self) -> list[Figure]:
        runtime, referee = self._runtime, self._referee
        terrain = runtime.director.terrain
        up, down = runtime.network.up, runtime.network.down
        phones = referee.phone_figures(self._asked)
        return [
            referee.slots_done - 1,
            referee.slots_done * runtime.scenario.run.slot / SECOND,
            *referee.run_figures().values(),
            *[float(verdict.ratio) for verdict in referee.verdicts],
            *[getattr(up, count) + getattr(down, count) for count in COUNTS],
            *[up.dropped[reason] + down.dropped[reason] for reason in DROP_REASONS],
            *referee.traffic.figures().values(),
            *joules(runtime.network.radios.values()).values(),
            *runtime.director.active.values(),
            runtime.director.nodes_up,
            terrain.handovers if terrain else 0,
            self._journal.last_recovery,
            runtime.lag.last / SECOND,
            *[_worst(phones[metric.name], metric.worst) for metric in self._watched],
            *[
                _worst_ratio(phones[m.name], phones[limit.name], m.worst)
                for m, limit in self._limited
            ],
            *chain.from_iterable([figures[: self._shown] for figures in phones.values()]),
            *(terrain.positions[: self._shown].ravel().tolist() if terrain else ()),
        ]


def _worst(figures: Sequence[Figure], worst: str | None) -> Figure:
    known = [figure for figure in figures if figure is not None and figure == figure]
    return (max if worst == "highest" else min)(known, default=None)


def _worst_ratio(values: Sequence[Figure], limits: Sequence[Figure], worst: str | None) -> Figure:
    pairs = zip(values, limits, strict=True)
    return _worst(
        [ratio(v, limit) for v, limit in pairs if v is not None and limit is not None], worst
    )
