"""Algorithm 1 for one region: from sealed records to the strategy that all members follow."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocols.correlated.messages import MISSING, Record, Snapshot, View
from protocols.correlated.search import Enumeration, LocalSearch, Search
from protocols.correlated.settings import UNIT
from protocols.correlated.terms import Terms
from protocols.correlated.timing import Timing

ENUMERATED_BY_DEFAULT = 10_000
"""Strategies. With the paper's contexts that is eight phones."""


def next_queue(queue: int, cost: int, budget: int) -> int:
    """Equation (6)."""
    queue += cost * UNIT - budget
    return queue if queue > 0 else 0


class Region:
    """`founders` are the members that everyone knows of from the start."""

    def __init__(
        self, index: int, name: str, founders: tuple[int, ...], terms: Terms, timing: Timing
    ) -> None:
        self.index = index
        self.name = name
        self.founders = founders
        self.terms = terms
        self.timing = timing
        self._settings = settings = terms.settings
        self._planned_slots = settings.D + 1 if settings.policy == "predictive" else 0
        self._team = lru_cache(maxsize=2)(self._new_team)
        # A pure function of its arguments. Phones in one process that hold the same records share
        # the work; one that holds other records gets its own answer.
        self._advance = lru_cache(maxsize=16)(self._next_view)
        size = len(founders)
        planned = bytes(4 * size * self._planned_slots)
        self._first_view = View(0, founders, (0,) * size, b"", bytes(size), planned)

    def beginning(self) -> Snapshot:
        return Snapshot(self.index, self._first_view, [])

    def catch_up(self, state: Snapshot, slot: int) -> int:
        """Apply record t once slot t + D has ended. Returns how many are due but lacking."""
        due = slot - self._settings.D - state.view.records
        if due <= 0:
            return 0
        if due == 1 and state.later:
            state.view = self._advance(state.view, state.later.pop(0))
            return 0
        records = state.later[:due]
        del state.later[:due]
        for record in records:
            state.view = self._advance(state.view, record)
        return due - len(records)

    def _new_team(self, members: tuple[int, ...]) -> tuple[list[int], Search]:
        """The members' budgets, and the search among their strategies."""
        phones, method = [self.terms.phones[phone] for phone in members], self._settings.search
        small = method == "auto" and self.terms.strategies(len(members)) <= ENUMERATED_BY_DEFAULT
        kind = Enumeration if small or method == "enumerate" else LocalSearch
        return [p.budget for p in phones], kind(tuple(p.gains for p in phones), self.terms.cap)

    def _next_view(self, view: View, record: Record) -> View:
        if record.members == () or not (record.members or view.members):
            return View(view.records + 1, (), (), b"", b"", b"")
        if record.members is not None:
            view = self._regroup(view, record.members)
        size = len(view.members)
        budgets, search = self._team(view.members)
        # A silent member's queue waits for its costs. Draining it would hand out budget twice.
        queues = [
            queue if context == MISSING else next_queue(queue, cost, budget)
            for queue, context, cost, budget in zip(
                view.queues, record.contexts, record.costs, budgets, strict=True
            )
        ]
        for member, queue in record.queues:
            queues[member] = queue
        levels = record.contexts.translate(self.terms.level_of)
        window = (view.window + levels)[-self._settings.W * size :]
        planned = view.planned[4 * size :]
        weights = _roll_forward(queues, planned, budgets) if planned else queues
        strategy = search.choose(weights, window, view.strategy)
        if planned:
            reports = search.reports(window)[range(size), list(strategy)]
            planned += (reports * UNIT // (len(window) // size)).astype("<i4").tobytes()
        return View(view.records + 1, view.members, tuple(queues), window, strategy, planned)

    def _regroup(self, view: View, members: tuple[int, ...]) -> View:
        """Those who stay keep their columns. A newcomer's are zeros: it has no history here."""
        before = {phone: column for column, phone in enumerate(view.members)}
        columns = [before.get(phone, len(before)) for phone in members]

        def moved(table: bytes, rows: int, kind: str) -> bytes:
            old = np.frombuffer(table, kind).reshape(rows, len(before))
            return np.pad(old, ((0, 0), (0, 1)))[:, columns].tobytes()

        return View(
            view.records,
            members,
            tuple((*view.queues, 0)[column] for column in columns),
            moved(view.window, len(view.window) // max(len(before), 1), "u1"),
            moved(view.strategy, 1, "u1"),
            moved(view.planned, self._planned_slots, "<i4"),
        )


def _roll_forward(queues: Sequence[int], planned: bytes, budgets: Sequence[int]) -> list[int]:
    """Equation (6) through the D slots not yet reported, on expected costs, in closed form."""
    costs = np.frombuffer(planned, "<i4").reshape(-1, len(queues))
    drift = (costs - np.array(budgets, np.int64)).cumsum(axis=0)
    predicted: list[int] = (drift[-1] + np.maximum(queues, -drift.min(axis=0))).tolist()
    return predicted
