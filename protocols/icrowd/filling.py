"""The greedy search of `best`, which can go on from any plan.

It differs from MaxEnum in two ways. Participants get more cycles once those are better value than
a recruit. And for Goal 2, coverage counts only as far as it raises (6) in a cycle not yet met.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from protocols.icrowd.bundles import by_bundle
from protocols.icrowd.constraint import NIL, odds, pivots
from protocols.icrowd.draft import Draft, Pick, first_best
from protocols.icrowd.forecast import Floats

_STRIDE = 32


def filled(draft: Draft) -> Draft:
    """Spend what is left of the budget, or add what Goal 2 still lacks."""
    return draft.follow(_choices(draft))


def _choices(draft: Draft) -> Iterator[Pick]:
    while True:
        slopes, lacking, cost = _slopes(draft), _lacking(draft), draft.cost
        recruits = by_bundle(draft, slopes * lacking)
        first = list(islice(recruits, 1))
        yield from _more_cycles(draft, slopes, first[0][0] if first else 0)
        if draft.cost > cost:
            lacking = _lacking(draft)
            recruits, first = by_bundle(draft, slopes * lacking), []
        elif not first:
            return
        # Close to the target of Goal 2, each recruit changes what is wanted of the next.
        stride = _STRIDE if draft.task.allowed is None else int(np.clip(lacking.mean(), 1, _STRIDE))
        yield from (pick for _, pick in islice(chain(first, recruits), stride))


def _more_cycles(draft: Draft, slopes: Floats, rate: float) -> Iterator[Pick]:
    """Participants' further cycles that beat `rate`. Cycles do not interact, so each gets one."""
    members = np.flatnonzero(draft.recruited)
    if not (draft.task.bonus and len(members)):
        return
    pairs = draft.forecast.pairs_of(members)
    while True:
        gains = (
            (pairs @ (draft.room * slopes * _lacking(draft)).ravel()).reshape(len(members), -1).T
        )
        gains[draft.assigned[:, members]] = 0
        tops = gains.max(axis=1)
        worthwhile = tops > max(rate * draft.task.bonus, tops.max() / 4)
        if not worthwhile.any():
            return
        for cycle in np.argsort(-tops, kind="stable")[: worthwhile.sum()].tolist():
            yield int(members[first_best(gains[cycle])]), cycle


def _slopes(draft: Draft) -> Floats:
    """What coverage is worth in each cell. For Goal 2, the slope of the log-odds of (6)."""
    weight = draft.forecast.weight[:, None].astype(float)
    if draft.task.allowed is None:
        return weight
    met, failed, slopes = pivots(draft.room, draft.task.allowed)
    spread = np.maximum(met * failed, NIL)[:, None]
    worth: Floats = weight * np.where(met[:, None] < NIL, 1, slopes / spread)
    return worth


def _lacking(draft: Draft) -> Floats:
    """A column of the cycles' weights. For Goal 2, how far the log-odds are from their target."""
    task = draft.task
    if task.allowed is None:
        return np.ones((1, 1))
    met, failed = odds(draft.room, task.allowed)
    gap = np.log(np.maximum(failed, NIL) / max(task.risk, NIL)) - np.log(np.maximum(met, NIL))
    return np.where(failed > task.risk, 1 + gap, 0)[:, None]
