"""`paper` and `predictive`: Algorithm 1, from a region's records to its members' strategy."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocols.correlated.constants import Constants
from protocols.correlated.messages import MISSING, Record, View
from protocols.correlated.policies.search import Enumeration, LocalSearch, Search
from protocols.correlated.settings import UNIT

ENUMERATED_BY_DEFAULT = 10_000
"""The most strategies that "auto" enumerates. With the paper's contexts, that is eight phones."""


def next_queue(queue: int, cost: int, budget: int) -> int:
    """Equation (6)."""
    queue += cost * UNIT - budget
    return queue if queue > 0 else 0


class DriftPlusPenalty:
    """Updates the queues from each record, and picks the strategy that minimises (11)."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self._settings = settings = constants.settings
        self._planned_slots = settings.D + 1 if settings.policy == "predictive" else 0
        self._search_for = lru_cache(maxsize=2)(self._new_search)

    def first_view(self, members: tuple[int, ...]) -> View:
        size = len(members)
        planned = bytes(4 * size * self._planned_slots)
        return View(0, members, (0,) * size, b"", bytes(size), planned)

    def _new_search(self, members: tuple[int, ...]) -> tuple[list[int], Search]:
        """The members' budgets, and the search over their strategies."""
        phones, method = [self.constants.phones[phone] for phone in members], self._settings.search
        small = self.constants.strategies(len(members)) <= ENUMERATED_BY_DEFAULT
        kind = Enumeration if method == "enumerate" or (method == "auto" and small) else LocalSearch
        return [p.budget for p in phones], kind(tuple(p.gains for p in phones), self.constants.cap)

    def next_view(self, view: View, record: Record) -> View:
        if record.members == () or not (record.members or view.members):
            return View(view.records + 1, (), (), b"", b"", b"")
        if record.members is not None:
            view = self._change_members(view, record.members)
        size = len(view.members)
        budgets, search = self._search_for(view.members)
        # A silent member's queue waits for its costs. Draining it would hand out budget twice.
        queues = [
            queue if context == MISSING else next_queue(queue, cost, budget)
            for queue, context, cost, budget in zip(
                view.queues, record.contexts, record.costs, budgets, strict=True
            )
        ]
        for member, queue in record.queues:
            queues[member] = queue
        levels = record.contexts.translate(self.constants.level_of)
        window = (view.window + levels)[-self._settings.W * size :]
        planned = view.planned[4 * size :]
        weights = _roll_forward(queues, planned, budgets) if planned else queues
        strategy = search.choose(weights, window, view.strategy)
        if planned:
            reports = search.reports(window)[range(size), list(strategy)]
            planned += (reports * UNIT // (len(window) // size)).astype("<i4").tobytes()
        return View(view.records + 1, view.members, tuple(queues), window, strategy, planned)

    def _change_members(self, view: View, members: tuple[int, ...]) -> View:
        """Rebuild the view for new members. A new member's columns are zeros: it has no history."""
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
    """Predict the queues: (6) over the D unreported slots, on expected costs, in closed form."""
    costs = np.frombuffer(planned, "<i4").reshape(-1, len(queues))
    drift = (costs - np.array(budgets, np.int64)).cumsum(axis=0)
    predicted: list[int] = (drift[-1] + np.maximum(queues, -drift.min(axis=0))).tolist()
    return predicted
