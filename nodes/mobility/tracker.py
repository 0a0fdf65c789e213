"""Where phones are, and what follows from it: their region, their tower and their coverage."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, cycle, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.clock import Change, Clock, Steps
from nodes.faults.kinds import Target
from nodes.mobility.models import Area, GroupMember, Model, Point, PositionTable, Replay, Static
from nodes.network.topology import Network

if TYPE_CHECKING:
    from nodes.network.towers import CellPlan, Cells

Positions = NDArray[np.float64]
"""A row of x and y for each phone, from phone 1. An absent phone is at NaN."""

_NONE = -1


@dataclass(frozen=True, eq=False)
class Geography:
    area: Area
    groups: Sequence[tuple[range, Model]]
    regions: Mapping[str, Area]
    cells: "CellPlan | None"
    streets: Sequence[tuple[Point, Point]]
    spare: Sequence[Callable[[], Replay]] = ()
    """For each trace with tracks that no phone replays: gives their stays, each from time 0."""

    def past(self, most: int) -> list[tuple[range, Model]]:
        """Journeys like the phones', spread evenly over the models and the spare stays."""
        modelled = [
            GroupMember(model, number)
            for ids, model in self.groups
            if not isinstance(model, Replay)
            for number in range(len(ids))
        ]
        replays = [read() for read in self.spare]
        every = modelled + [GroupMember(r, n) for r in replays for n in range(len(r.tracks))]
        every += islice(cycle(modelled), max(most - len(every), 0))
        size = min(most, len(every))
        return [(range(n, n + 1), every[n * len(every) // size]) for n in range(size)]

    def tracker(
        self, clock: Clock, seed: int, slot: int, network: Network, wake: Callable[[], None]
    ) -> "LocationTracker":
        return LocationTracker(self, clock, seed, slot, network, wake)


class Update(NamedTuple):
    positions: Positions | None
    situated: set[int]
    """Phones that have appeared, vanished or changed region."""
    connected: set[int]
    """Phones whose tower or coverage has changed."""


class LocationTracker:
    """Phones move as each slot begins. It calls `wake` when there is something to `update`."""

    def __init__(
        self,
        geography: Geography,
        clock: Clock,
        seed: int,
        slot: int,
        network: Network,
        wake: Callable[[], None],
    ) -> None:
        self.handovers = 0
        self._clock = clock
        self._network = network
        self._wake = wake
        self._crowd = PositionTable(seed, geography.groups)
        self.positions = self._crowd.at(0)
        self._moved = True
        self._names = list(geography.regions)
        # The last row, which `_NONE` picks, holds no point.
        self._areas = np.array([*geography.regions.values(), (0, 0, 0, 0)], float)
        phones = len(self.positions)
        self._present = np.ones(phones, bool)
        self._regions = np.full(phones, _NONE)
        self._towers = np.full(phones, _NONE)
        self._gap_ends = np.zeros(phones, np.int64)
        self._blocks = np.zeros(phones, int)
        self._cells: Cells | None = None
        if geography.cells is not None:
            from nodes.network import towers as cells

            self._cells = cells.Cells(geography.cells)
        if not all(isinstance(model, Static) for _, model in geography.groups):
            clock.process(self._move(slot))

    def _move(self, slot: int) -> Steps:
        for time in count(slot, slot):
            yield Change(self._clock, time)
            self.positions, self._moved = self._crowd.at(time), True
            self._wake()

    def is_present(self, phone: int) -> bool:
        return bool(self._present[phone - 1])

    def region_of(self, phone: int) -> str | None:
        region = int(self._regions[phone - 1])
        return None if region == _NONE else self._names[region]

    def phones_relying_on(self, targets: Collection[Target]) -> list[int]:
        assert self._cells is not None
        return _ids(np.isin(self._towers, self._cells.relying_on(targets)))

    def update(self, failed: frozenset[Target]) -> Update:
        moved, self._moved = self._moved, False
        situated = self._situate() if moved else []
        cells, towers = self._cells, self._towers
        blocks = np.where(self._present, 0, 1)
        if cells is not None:
            if moved or failed != cells.failed:
                self._attach(cells, failed)
            causes = [
                self._towers == _NONE,
                ~cells.routed[self._towers],
                self._gap_ends > self._clock.now,
            ]
            blocks = np.select(causes, [1, 2, 3], 0)
        connected = _ids((blocks != self._blocks) | (towers != self._towers))
        self._blocks = blocks
        for phone in connected:
            tower = int(self._towers[phone - 1])
            cell = cells.cells[tower] if cells and tower != _NONE else None
            reason = (None, "coverage", "backhaul", "handover")[blocks[phone - 1]]
            self._network.attach(phone, cell, reason)
        return Update(self.positions if moved else None, set(situated), set(connected))

    def _situate(self) -> list[int]:
        """A phone keeps its region while it is inside it, so only the others are looked up."""
        present, regions = np.isfinite(self.positions[:, 0]), self._regions.copy()
        strays = np.flatnonzero(~_inside(self.positions, self._areas[regions]))
        inside = _inside(self.positions[strays, None], self._areas)
        regions[strays] = np.where(inside.any(axis=1), inside.argmax(axis=1), _NONE)
        changed = (present != self._present) | (regions != self._regions)
        self._present, self._regions = present, regions
        return _ids(changed)

    def _attach(self, cells: "Cells", failed: frozenset[Target]) -> None:
        if failed != cells.failed:
            cells.fail(failed)
        before, self._towers = self._towers, cells.attach(self.positions)
        handed = (before != self._towers) & (before != _NONE) & (self._towers != _NONE)
        self.handovers += int(handed.sum())
        if cells.plan.handover and handed.any():
            self._gap_ends[handed] = end = self._clock.now + cells.plan.handover
            Change(self._clock, end).callbacks.append(lambda _: self._wake())


def _inside(points: Positions, areas: NDArray[np.float64]) -> NDArray[np.bool_]:
    """An area holds its west and south edges, and not the other two."""
    x, y = points[..., 0], points[..., 1]
    return (areas[..., 0] <= x) & (x < areas[..., 2]) & (areas[..., 1] <= y) & (y < areas[..., 3])


def _ids(chosen: NDArray[np.bool_]) -> list[int]:
    ids: list[int] = (np.flatnonzero(chosen) + 1).tolist()
    return ids
