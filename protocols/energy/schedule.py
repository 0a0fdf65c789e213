"""Choosing the instants at which to read each sensor: MESS and MEMS."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from protocols.energy.tasks import energy_of, members

Need = tuple[int, int, int]
"""A set of sensors, to be read together at some instant from a first to a last."""

Readings = dict[int, int]
"""By instant, the set of sensors to read."""

MAX_NODES = 200
"""Of the search tree, for `best`. Unlike a time limit, it gives every machine the same answer."""


class Schedule(NamedTuple):
    readings: Readings
    floor: float
    """It is proved that no schedule takes less energy."""


@lru_cache(maxsize=8)  # phones with the same tasks need one solution
def schedule(policy: str, needs: tuple[Need, ...], energies: tuple[float, ...]) -> Schedule:
    if not needs or policy == "baseline":  # whose windows are single instants
        return Schedule(merged({last: sensors} for sensors, _, last in needs), 0.0)
    single = all(sensors.bit_count() == 1 for sensors, _, _ in needs)
    if policy == "best" and single:
        parts = [_greedy(part, energies) for part in _by_sensors(needs)]
    elif policy == "best":
        parts = [_best(part, energies) for part in independent_parts(essential(needs))]
    else:
        from protocols.energy import programs

        if policy == "exact":
            parts = [programs.integral(part, energies, None) for part in independent_parts(needs)]
        elif single:  # Algorithm 1
            parts = [programs.rounded(part, energies) for part in _by_sensors(needs)]
        else:  # Algorithm 2
            parts = [programs.rounded(needs, energies)]
    return Schedule(merged(part.readings for part in parts), sum(part.floor for part in parts))


def _best(needs: Sequence[Need], energies: Sequence[float]) -> Schedule:
    if len({sensors for sensors, _, _ in needs}) == 1:
        return _greedy(needs, energies)

    from protocols.energy import programs

    found = programs.rounded(needs, energies)
    if cost(found.readings, energies) <= found.floor * (1 + 1e-9):
        return found
    searched = programs.integral(needs, energies, MAX_NODES)
    plain = merged(_greedy(part, energies).readings for part in _by_sensors(needs))
    candidates = [each for each in (searched.readings, found.readings, plain) if each]
    cheapest = min(candidates, key=lambda readings: cost(readings, energies))
    return Schedule(cheapest, max(found.floor, searched.floor))


def _greedy(needs: Sequence[Need], energies: Sequence[float]) -> Schedule:
    """Exact for needs of one set of sensors: read as late as the most urgent allows."""
    readings, latest = {}, -1
    for sensors, first, last in sorted(needs, key=itemgetter(2)):
        if latest < first:
            readings[latest := last] = sensors
    return Schedule(readings, len(readings) * energy_of(needs[0][0], energies))


def essential(needs: Iterable[Need]) -> list[Need]:
    """Drops each need that meeting another, of as many sensors in a narrower window, will meet."""
    latest_first: dict[int, int] = {}
    kept = []
    for need in sorted(needs, key=lambda need: (need[2], -need[1], -need[0])):
        sensors, first, _ = need
        for other, other_first in latest_first.items():
            if other_first >= first and other & sensors == sensors:
                break
        else:
            kept.append(need)
            latest_first[sensors] = first
    return kept


def independent_parts(needs: Iterable[Need]) -> Iterator[list[Need]]:
    """Two needs interact only if they share a sensor and an instant, or through others."""
    ordered = sorted(needs, key=itemgetter(1))
    leaders = list(range(len(ordered)))

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    reaching: dict[int, tuple[int, int]] = {}  # by sensor: the latest instant so far, and whose
    sensors_in = {sensors: list(members(sensors)) for sensors in {need[0] for need in ordered}}
    for index, (sensors, first, last) in enumerate(ordered):
        for sensor in sensors_in[sensors]:
            until, other = reaching.get(sensor, (-1, index))
            if until >= first:
                leaders[leader(index)] = leader(other)
            if last > until:
                reaching[sensor] = last, index
    parts = defaultdict(list)
    for index, need in enumerate(ordered):
        parts[leader(index)].append(need)
    yield from parts.values()


def _by_sensors(needs: Iterable[Need]) -> Iterable[list[Need]]:
    groups = defaultdict(list)
    for need in needs:
        groups[need[0]].append(need)
    return groups.values()


def merged(parts: Iterable[Readings]) -> Readings:
    readings: Readings = {}
    for part in parts:
        for instant, sensors in part.items():
            readings[instant] = readings.get(instant, 0) | sensors
    return readings


def cost(readings: Readings, energies: Sequence[float]) -> float:
    """The objective, (2)."""
    return sum(energy_of(sensors, energies) for sensors in readings.values())
