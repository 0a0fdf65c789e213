"""A run's figures: as a row of the series, and as the summary."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from nodes.failure import Failure
from nodes.network import Network
from nodes.radio import joules
from nodes.traffic import DROP_REASONS, Tally
from protocols.api import SECOND
from testbed.results.referee import Figure, Referee, finite
from testbed.scenario.model import Scenario

Summary = dict[str, Any]

_COUNTS = ("sent", "duplicated", "delivered", "in_flight", "bytes_sent", "bytes_delivered")


class Series:
    """Each row gives the figures as they stood at the end of a slot."""

    def __init__(self, scenario: Scenario, referee: Referee, network: Network) -> None:
        self._slot = scenario.run.slot
        self._referee = referee
        self._network = network
        self._phones = range(1, min(scenario.series.phones, scenario.phone_count) + 1)
        self.columns = [
            "slot",
            "seconds",
            *(metric.name for metric in referee.run_metrics),
            *(f"ratio_{verdict.name}" for verdict in referee.verdicts),
            *(f"network_{count}" for count in _COUNTS),
            *(f"network_dropped_{reason}" for reason in DROP_REASONS),
            "radio_joules",
            *(f"phone_{n}_{metric.name}" for n in self._phones for metric in referee.phone_metrics),
        ]
        for name, count in Counter(self.columns).items():
            if count > 1:
                raise Failure(f"the series would have {name!r} twice; rename the metric")

    def row(self) -> list[Figure]:
        referee, up, down = self._referee, self._network.up, self._network.down
        return [
            referee.slots_done - 1,
            referee.slots_done * self._slot / SECOND,
            *referee.run_figures(),
            *[float(verdict.ratio) for verdict in referee.verdicts],
            *[getattr(up, count) + getattr(down, count) for count in _COUNTS],
            *[up.dropped[reason] + down.dropped[reason] for reason in DROP_REASONS],
            joules(self._network.radios.values())["joules"],
            *referee.phone_figures(self._phones),
        ]


def judged(referee: Referee, phones: int) -> Summary:
    """The parts of the summary that need the judge's metrics."""
    names = [metric.name for metric in referee.phone_metrics]
    figures = map(finite, referee.phone_figures(range(1, phones + 1)))
    return {
        "metrics": {
            metric.name: finite(figure)
            for metric, figure in zip(referee.run_metrics, referee.run_figures(), strict=True)
        },
        "phones": {str(n): {name: next(figures) for name in names} for n in range(1, phones + 1)},
    }


def add_measured(summary: Summary, referee: Referee, network: Network) -> None:
    """The parts that the engine measures itself."""
    summary["slots"] = referee.slots_done
    summary["digest"] = referee.digest
    for phone, radio in network.radios.items():
        summary["phones"].setdefault(str(phone), {})["radio_joules"] = joules([radio])["joules"]
    summary["network"] = {
        **_traffic([network.up, network.down]),
        "up": _traffic([network.up]),
        "down": _traffic([network.down]),
    }
    summary["radio"] = joules(network.radios.values())
    summary["guarantees"] = [
        {
            "name": verdict.name,
            "held": verdict.first_broken is None,
            "ratio": finite(float(verdict.ratio)),
            "first_broken": verdict.first_broken,
            "detail": verdict.detail,
        }
        for verdict in referee.verdicts
    ]


def _traffic(tallies: Sequence[Tally]) -> Summary:
    counts = {count: sum(getattr(tally, count) for tally in tallies) for count in _COUNTS}
    dropped = {reason: sum(tally.dropped[reason] for tally in tallies) for reason in DROP_REASONS}
    latency, delivered = sum(tally.latency for tally in tallies), counts["delivered"]
    return {
        **counts,
        "dropped": {reason: count for reason, count in dropped.items() if count},
        "latency_seconds": latency / delivered / SECOND if delivered else None,
    }
