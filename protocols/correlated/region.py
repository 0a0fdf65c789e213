"""Algorithm 1 for one region: from sealed records to the strategy that all members follow."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from protocols.api import Phone
from protocols.correlated.messages import MISSING, Record, Snapshot, View
from protocols.correlated.search import Enumeration, LocalSearch, Search
from protocols.correlated.settings import UNIT, CorrelatedSettings, PhoneSettings
from protocols.correlated.timing import plan_timing

ENUMERATED_BY_DEFAULT = 10_000
"""Strategies. With the paper's contexts that is eight phones."""


class Region:
    """The constants that a region's members share. `values` are those of the contexts."""

    def __init__(
        self,
        name: str,
        members: Mapping[int, Phone[PhoneSettings]],
        settings: CorrelatedSettings,
        values: Sequence[float],
        slot: int,
    ) -> None:
        self.name = name
        self.settings = settings
        self.phones = [phone.settings for phone in members.values()]
        self.index = {phone: index for index, phone in enumerate(members)}
        self.timing = plan_timing(settings, list(members.values()), slot)

        self.level_values = [0.0, *sorted({value for value in values if value > 0})]
        self.levels = len(self.level_values) - 1
        self.level_of = bytes(map(self.level_values.index, values)).ljust(MISSING + 1, b"\0")
        self.strategies: int = (self.levels + 1) ** len(members)

        self.budgets = [round(phone.budget * UNIT) for phone in self.phones]
        self._cap = round(settings.V * settings.saturation * UNIT)
        self._gains = tuple(
            tuple(
                min(round(settings.V * phone.trust * value * UNIT), self._cap)
                for value in self.level_values
            )
            for phone in self.phones
        )
        self.queue_bounds = [
            gains[-1] + (settings.D + 1) * (UNIT - budget)
            for gains, budget in zip(self._gains, self.budgets, strict=True)
        ]
        # A pure function of its arguments. Phones in one process that hold the same records share
        # the work; one that holds other records gets its own answer.
        self.advance = lru_cache(maxsize=16)(self._advance)

    @cached_property
    def first_view(self) -> View:
        size = len(self.phones)
        slots = self.settings.D + 1 if self.settings.policy == "predictive" else 0
        return View(0, (0,) * size, b"", bytes(size), np.zeros((slots, size), "<i4").tobytes())

    @cached_property
    def _search(self) -> Search:
        method = self.settings.search
        small = method == "auto" and self.strategies <= ENUMERATED_BY_DEFAULT
        kind = Enumeration if small or method == "enumerate" else LocalSearch
        return kind(self._gains, self._cap)

    def _advance(self, view: View, record: Record) -> View:
        size = len(self.phones)
        queues = self._next_queues(view.queues, record)
        window = (view.window + record.contexts.translate(self.level_of))[-self.settings.W * size :]
        planned = view.planned[4 * size :]
        weights = self._roll_forward(queues, planned) if planned else queues
        strategy = self._search.choose(weights, window, view.strategy)
        if planned:
            reports = self._search.reports(window)[range(size), list(strategy)]
            expected = reports * UNIT // (len(window) // size)
            planned += expected.astype("<i4").tobytes()
        return View(view.records + 1, queues, window, strategy, planned)

    def _next_queues(self, old: tuple[int, ...], record: Record) -> tuple[int, ...]:
        """Equation (6). A silent member's queue waits, and later takes those slots in one step.

        Draining it meanwhile would charge the member for its late reports without the budget
        that it had for them, and silence it for as long again.
        """
        queues = list(old)
        for member, slots, cost in record.late:
            queues[member] = max(queues[member] + cost * UNIT - slots * self.budgets[member], 0)
        return tuple(
            queue if context == MISSING else max(queue + cost * UNIT - budget, 0)
            for queue, context, cost, budget in zip(
                queues, record.contexts, record.costs, self.budgets, strict=True
            )
        )

    def _roll_forward(self, queues: Sequence[int], planned: bytes) -> list[int]:
        """Equation (6) through the D slots not yet reported, on expected costs, in closed form."""
        costs = np.frombuffer(planned, "<i4").reshape(-1, len(queues))
        drift = (costs - np.array(self.budgets, np.int64)).cumsum(axis=0)
        predicted: list[int] = (drift[-1] + np.maximum(queues, -drift.min(axis=0))).tolist()
        return predicted


class Follower:
    """One node's copy of a region's state, built only from the records that reached it."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._waiting: deque[Record] = deque()
        self.view = region.first_view

    def take(self, update: Record | Snapshot) -> None:
        if isinstance(update, Snapshot):
            self.view, self._waiting = update.view, deque(update.later)
        else:
            self._waiting.append(update)

    def begin_slot(self, slot: int) -> int:
        """Apply record t once slot t + D has ended. Returns how many are due but lacking."""
        due = slot - self._region.settings.D
        while self._waiting and self.view.records < due:
            self.view = self._region.advance(self.view, self._waiting.popleft())
        return max(due - self.view.records, 0)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.view, tuple(self._waiting))
