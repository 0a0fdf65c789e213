"""A plan in the making, with the coverage that it can be expected to give."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from protocols.icrowd.constraint import odds
from protocols.icrowd.forecast import Bools, Floats, Forecast, Ints
from protocols.icrowd.settings import Terms

Pick = tuple[int, Bools | int]
"""A user, and one cycle or a mask of several."""

TIE = 1e-9
"""Scores this close, relative to their size, are equal: the order of a sum must not decide."""


def first_best(scores: Floats) -> int:
    """The lowest id among those with the highest score."""
    top = float(scores[scores.argmax()])
    return int((scores >= top - abs(top) * TIE).argmax())


@dataclass(frozen=True)
class Task:
    """Money is in millionths. Goal 1 has a `budget`, and Goal 2 the misses `allowed` in a cycle."""

    forecast: Forecast
    k: int
    base: int
    bonus: int
    budget: float
    allowed: int | None
    risk: float
    """1 - P_thr."""

    @classmethod
    def of(cls, forecast: Forecast, terms: Terms) -> "Task":
        towers, base = forecast.towers, terms.pay(0)
        risk = -math.expm1(math.log(0.9999) / (towers * forecast.cycles))
        if terms.confidence is not None:
            risk = 1 - terms.confidence
        allowed = None
        if terms.ratio is not None:
            allowed = towers - math.ceil(terms.ratio * towers * (1 - TIE))
        budget = math.inf if terms.limit is None else terms.limit
        return cls(forecast, terms.k, base, terms.pay(1) - base, budget, allowed, risk * (1 + TIE))

    @property
    def merged(self) -> "Task":
        return replace(self, forecast=self.forecast.merged)


class Draft:
    """Keeps each cell's distribution of readings, cut at k: the generating function of (2)."""

    def __init__(self, task: Task, assigned: Bools | None = None) -> None:
        forecast = self.forecast = task.forecast
        self.task = task
        self.assigned = np.zeros((forecast.cycles, forecast.users), bool)
        self.recruited = np.zeros(forecast.users, bool)
        self.cost = 0
        self.counts = np.zeros((task.k, forecast.cycles * forecast.towers))
        """By cell, the chances of 0 to k - 1 readings."""
        self.counts[0] = 1
        self.room = np.ones((forecast.cycles, forecast.towers))
        """The chance of fewer than k, which is 1 - (7). A reading adds this much coverage, (3)."""
        self._met = 0
        self._looked_at = np.empty(0)
        if assigned is not None:
            for user in np.flatnonzero(assigned.any(axis=0)).tolist():
                self.add(user, assigned[:, user])

    def price(self, user: int, cycles: Bools | int) -> int:
        paid_for = int(self.forecast.weight[cycles].sum())
        return (0 if self.recruited[user] else self.task.base) + self.task.bonus * paid_for

    def add(self, user: int, cycles: Bools | int) -> None:
        self.cost += self.price(user, cycles)
        self.assigned[cycles, user] = self.recruited[user] = True
        cells, chances = self.forecast.chances(user, cycles)
        counts = self.counts.take(cells, axis=1)
        moved = counts * chances
        counts -= moved
        counts[1:] += moved[:-1]
        self.counts[:, cells] = counts
        self.room.put(cells, np.minimum(counts.sum(axis=0), 1))

    def follow(self, picks: Iterable[Pick], reserve: int = 0) -> "Draft":
        """The inner loop: until a pick is too dear, less than `reserve` is left, or Goal 2 is met.

        These are Algorithms 2 and 3. Each pick is added before the next is asked for.
        """
        for pick in picks:
            if self.cost + max(self.price(*pick), reserve) > self.task.budget or self.is_met():
                break
            self.add(*pick)
        return self

    def is_met(self) -> bool:
        """A cycle that is met stays so. Only the first that is not needs a look, if it changed."""
        allowed, risk = self.task.allowed, self.task.risk
        if allowed is None:
            return False
        while self._met < self.forecast.cycles:
            miss = self.room[self._met]
            if np.array_equal(miss, self._looked_at):
                return False
            # A Poisson-binomial's median is within 1 of its mean, which often settles it.
            hopeless = risk < 0.5 and miss.sum() > allowed + 1
            if hopeless or odds(miss[None], allowed)[1][0] > risk:
                self._looked_at = miss.copy()
                return False
            self._met += 1
        return True

    def expected(self) -> Floats:
        """The terms of (2), by cycle and tower."""
        lacking = (self.counts * np.arange(self.task.k, 0, -1)[:, None]).sum(axis=0)
        terms: Floats = np.maximum(self.task.k - lacking, 0).reshape(self.room.shape)
        return terms

    def coverage(self) -> float:
        """(2), per tower and cycle."""
        return float(np.average(self.expected().mean(axis=1), weights=self.forecast.weight))

    def beats(self, other: "Draft", by: float = 0) -> bool:
        """At the goal, by more than that share."""
        if self.task.allowed is None:
            return self.coverage() > other.coverage() * (1 + by) + 1e-13
        return self.is_met() and (self.cost < other.cost * (1 - by) or not other.is_met())

    def in_full(self) -> Bools:
        """By user and cycle of the task."""
        return self.assigned[self.forecast.stands_for].T

    def paid_cycles(self) -> Ints:
        held: Ints = (self.assigned * self.forecast.weight[:, None]).sum(axis=0)
        return held
