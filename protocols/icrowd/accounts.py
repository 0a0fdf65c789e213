"""The judge's counts of the readings that arrived, as running totals so that metrics are cheap."""

from collections import Counter


class Coverage:
    """A tower is *covered* in a cycle by k readings. Its *depth* is its readings, up to k."""

    def __init__(self, cycles: int, towers: int, k: int) -> None:
        self._k = k
        self._counts: Counter[tuple[int, int]] = Counter()
        self._seen: set[tuple[int, int, int]] = set()
        self.by_tower = [0] * towers
        self.depth_by_tower, self.depth_by_cycle = [0] * towers, [0] * cycles
        self.covered_by_tower, self.covered_by_cycle = [0] * towers, [0] * cycles

    def add(self, phone: int, cycle: int, tower: int) -> None:
        """A phone counts once at a tower in a cycle, even if a wrong clock has it sense twice."""
        if (phone, cycle, tower) in self._seen:
            return
        self._seen.add((phone, cycle, tower))
        self._counts[cycle, tower] += 1
        count = self._counts[cycle, tower]
        self.by_tower[tower] += 1
        self.depth_by_tower[tower] += count <= self._k
        self.depth_by_cycle[cycle] += count <= self._k
        self.covered_by_tower[tower] += count == self._k
        self.covered_by_cycle[cycle] += count == self._k
