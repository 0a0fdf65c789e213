"""Figures derived from the network's counts."""

from collections import deque
from collections.abc import Sequence
from operator import add, attrgetter
from typing import Any

from nodes.network.counters import COUNTS, DROP_REASONS, Counters
from nodes.network.topology import Network
from protocols.api import SECOND
from testbed.storage.summary import RECENT_SLOTS

_MEANS = ("latency_seconds", "recent_latency_seconds", "recent_loss")
TRAFFIC_COLUMNS = (*COUNTS, *(f"dropped_{reason}" for reason in DROP_REASONS), *_MEANS)

_counts = attrgetter(*COUNTS)


class TrafficMeter:
    """Gives totals, and means over the latest slots, since a fault hardly moves a total."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._history = deque([(0, 0, 0)], maxlen=RECENT_SLOTS + 1)

    def end_slot(self) -> None:
        up, down = self._network.up, self._network.down
        dropped = sum(up.dropped.values()) + sum(down.dropped.values())
        self._history.append((up.delivered + down.delivered, dropped, up.latency + down.latency))

    def row(self) -> tuple[float | None, ...]:
        """In the order of `TRAFFIC_COLUMNS`."""
        up, down = self._network.up, self._network.down
        return (
            *map(add, _counts(up), _counts(down)),
            *map(add, up.dropped.values(), down.dropped.values()),
            *self._means(),
        )

    def _means(self) -> tuple[float | None, ...]:
        then, now = self._history[0], self._history[-1]
        delivered, dropped = now[0] - then[0], now[1] - then[1]
        return (
            _mean_seconds(now[2], now[0]),
            _mean_seconds(now[2] - then[2], delivered),
            dropped / (delivered + dropped) if delivered + dropped else None,
        )

    def summary(self) -> dict[str, Any]:
        up, down = self._network.up, self._network.down
        means = dict(zip(_MEANS, self._means(), strict=True))
        return means | _totals([up, down]) | {"up": _totals([up]), "down": _totals([down])}


def _mean_seconds(total: int, count: int) -> float | None:
    return total / count / SECOND if count else None


def _totals(directions: Sequence[Counters]) -> dict[str, Any]:
    counts = {count: sum(getattr(counters, count) for counters in directions) for count in COUNTS}
    dropped = {
        reason: sum(counters.dropped[reason] for counters in directions) for reason in DROP_REASONS
    }
    return {
        **counts,
        "dropped": {reason: count for reason, count in dropped.items() if count},
        "latency_seconds": _mean_seconds(sum(t.latency for t in directions), counts["delivered"]),
    }
