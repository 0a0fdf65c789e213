"""The Markov predictor, (28) to (34). Its states are only the cells that history has seen."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from protocols.api import SettingError
from protocols.dps.forecast import Floats, Forecast, Horizon, Ints, Start, Visits, locate, straight
from protocols.dps.tasks import MM, OUTSIDE, Grid, Layout

GRAIN = 2.0**-20
"""Expected samples are multiples of this, so their sums are exact, and faint tails take no room."""

MOST_VISITS = 50_000_000
MOST_STEPS = 30_000_000_000
_BATCH = 32


class _Batch(NamedTuple):
    """States from which to step together, on only the states that are `near` enough to reach."""

    slot: int
    first: int
    starts: list[int]
    near: Ints


class Chain:
    """Probability that leaves the map never returns. In a cell with no known move, it stays."""

    def __init__(self, grid: Grid, moves: Ints) -> None:
        origins, goals, counts = moves
        self._grid = grid
        self._cells = cells = np.union1d(origins, goals[goals != OUTSIDE])
        origins = cells.searchsorted(origins)
        totals = np.bincount(origins, counts, len(cells))
        kept, ends = goals != OUTSIDE, np.flatnonzero(totals == 0)
        chances = np.append((counts / totals[origins])[kept], np.ones(len(ends)))
        pairs = np.append(origins[kept], ends), np.append(cells.searchsorted(goals[kept]), ends)
        self._transitions = csr_array((chances, pairs), shape=(len(cells), len(cells)))
        row, column = np.divmod(cells, grid.columns)
        offsets = (np.column_stack([column, row]) + 0.5) * grid.side
        self._centres = np.minimum(offsets, (grid.width, grid.height)) / MM + grid[:2]

    def forecast(self, horizon: Horizon, starts: Sequence[Start]) -> list[Forecast]:
        """Candidates that start alike share one forecast."""
        cells = locate(self._grid, np.reshape([start.position for start in starts], (-1, 2)))
        states = np.where(np.isin(cells, self._cells), self._cells.searchsorted(cells), OUTSIDE)
        keys = [(s.slot, s.first, state) for s, state in zip(starts, states.tolist(), strict=True)]
        found, size = {}, 0
        for batch in self._batches({key for key in keys if key[2] != OUTSIDE}, horizon.window):
            for state, forecast in zip(batch.starts, self._walk(horizon, batch), strict=True):
                found[batch.slot, batch.first, state] = forecast
                size += sum(len(visits.cubes) for visits in forecast.values())
            if size > MOST_VISITS:
                problem = f"the forecasts pass the limit of {MOST_VISITS:,} entries"
                raise SettingError("cell", f"{problem}; use larger areas or fewer periods")
        return [
            found.get(key) or straight(horizon, start._replace(velocity=(0.0, 0.0)))
            for key, start in zip(keys, starts, strict=True)
        ]

    def _batches(self, keys: set[tuple[int, int, int]], window: range) -> list[_Batch]:
        """All are sized before any is walked, so that too large a job is refused at once."""
        batches, work = [], 0
        for (slot, first), group in groupby(sorted(keys), key=lambda key: key[:2]):
            states, steps = [key[2] for key in group], window.stop - 1 - slot
            for n in range(0, len(states), _BATCH):
                near = self._in_reach(starts := states[n : n + _BATCH], steps)
                batches.append(_Batch(slot, first, starts, near))
                if (work := work + len(starts) * len(near) * steps) > MOST_STEPS:
                    problem = f"starts x cells in reach x slots passes the limit of {MOST_STEPS:,}"
                    raise SettingError("resolution", f"{problem}; use larger cells or fewer slots")
        return batches

    def _walk(self, horizon: Horizon, batch: _Batch) -> list[Forecast]:
        """Equation (30). SciPy's sparse product uses no BLAS, so its order of sums is fixed."""
        window, (slot, first, starts, near) = horizon.window, batch
        step = self._transitions[near][:, near].T.tocsr()
        chances = np.zeros((len(near), len(starts)))
        chances[near.searchsorted(starts), np.arange(len(starts))] = 1
        sums = {
            layout: _Sums(layout, self._centres[near], len(starts)) for layout in horizon.layouts
        }
        for now in range(slot + 1, window.stop):
            chances = step @ chances
            for layout, each in sums.items() if now >= first else ():
                each.running += chances
                if (period := layout.period(now, window)) != layout.period(now + 1, window):
                    each.close(period)
        visits = zip(*(each.visits() for each in sums.values()), strict=True)
        return [dict(zip(sums, own, strict=True)) for own in visits]

    def _in_reach(self, starts: list[int], steps: int) -> Ints:
        reached = np.zeros(len(self._cells), bool)
        reached[starts] = True
        frontier = np.array(starts)
        for _ in range(steps):
            ahead = self._transitions[frontier].indices
            frontier = np.unique(ahead[~reached[ahead]])
            if not len(frontier):
                break
            reached[frontier] = True
        return np.flatnonzero(reached)


class _Sums:
    """Equation (31) for a batch of starts. A cell counts for the area that holds its centre."""

    def __init__(self, layout: Layout, centres: Floats, starts: int) -> None:
        self.running = np.zeros((len(centres), starts))
        areas, rows = np.unique(locate(layout.grid, centres), return_inverse=True)
        self._cubes = areas * layout.periods
        self._by_area = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        self._parts: list[tuple[Ints, Ints, Floats]] = []

    def close(self, period: int) -> None:
        grains = np.rint(np.asarray(self._by_area @ self.running) / GRAIN)
        start, area = np.nonzero(grains.T)
        self._parts.append((start, self._cubes[area] + period, grains[area, start] * GRAIN))
        self.running[:] = 0

    def visits(self) -> list[Visits]:
        start, cubes, amounts = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(start, kind="stable")
        edges = start[order].searchsorted(np.arange(1, self.running.shape[1]))
        return list(map(Visits, np.split(cubes[order], edges), np.split(amounts[order], edges)))
