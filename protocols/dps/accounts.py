"""The judge's running sums. Adding a sample takes constant time, however large the map."""

from collections import Counter, defaultdict
from math import fsum
from random import Random

from protocols.api import Heatmap
from protocols.dps.tasks import MM, Demand, Grid

DRAWS = 100
MAX_DRAWN_AREAS = 50


class Coverage:
    """The samples that count for one task: its matrix O, (5)."""

    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        self.progress = self.samples = 0
        self._counts: dict[int, int] = {}

    def add(self, cube: int) -> bool:
        """Add a sample. Returns whether it counts, under the cap of (3)."""
        required, count = self.demand.required, self._counts.get(cube, 0)
        lacking = (required if isinstance(required, int) else required[cube]) - count
        if lacking:
            self._counts[cube] = count + 1
            self.samples += 1
            self.progress += 2 * lacking - 1
        return lacking > 0

    def picture(self, number: int, planned: dict[int, float]) -> Heatmap:
        grid, periods = self.demand.layout
        tiles, achieved = grid.tiles(), Counter[int]()
        for cube, count in self._counts.items():
            achieved[grid.tile_of(cube // periods, tiles)] += count
        side, every = tiles.side / MM, range(tiles.areas)
        places = (divmod(tile, tiles.columns) for tile in every)
        return Heatmap(
            f"Task {number}: planned and achieved coverage",
            f"Samples that count towards the requirement, in squares of {side:g} m, over all "
            "periods. Only those that reached the platform are achieved. Blank squares have none.",
            "Samples",
            [(grid.west + (c + 0.5) * side, grid.south + (r + 0.5) * side) for r, c in places],
            {
                "Planned": [planned.get(tile) for tile in every],
                "Achieved": [achieved.get(tile) for tile in every],
            },
            (side, side),
        )


class Disuniformity:
    """How unevenly samples lie, (35). A draw is 50 areas, or at most the paper's share, 5/16."""

    def __init__(self, grid: Grid, random: Random) -> None:
        self._areas = grid.areas
        self._size = max(min(MAX_DRAWN_AREAS, grid.areas * 5 // 16), 1)
        self._draws_of: dict[int, list[int]] = defaultdict(list)
        for draw in range(DRAWS):
            for area in random.sample(range(grid.areas), self._size):
                self._draws_of[area].append(draw)
        self._totals = [0] * DRAWS
        self._total = 0
        self.new = Counter[int]()
        """Samples not yet in the totals, by area. The judge adds to it."""

    def index(self) -> float:
        for area, samples in self.new.items():
            self._total += samples
            for draw in self._draws_of.get(area, ()):
                self._totals[draw] += samples
        self.new.clear()
        mean = self._total / self._areas
        return fsum(abs(total / self._size - mean) for total in self._totals)


class Accuracy:
    """The overlap of predicted and true samples by area, over the larger of their totals."""

    def __init__(self) -> None:
        self.overlap = self.total = 0.0
        self._unmatched: dict[int, dict[int, float]] = {}
        self._excess: dict[int, float] = {}

    def predict(self, phone: int, samples: dict[int, float]) -> None:
        self._unmatched[phone] = samples
        self._excess[phone] = fsum(samples.values())
        self.total += self._excess[phone]

    def add(self, phone: int, area: int) -> None:
        predicted, excess = self._unmatched[phone].get(area, 0.0), self._excess[phone]
        self._unmatched[phone][area] = max(predicted - 1, 0)
        self._excess[phone] = max(excess - 1, 0)
        self.overlap += min(predicted, 1)
        self.total += max(1 - excess, 0)
