"""The best of all the searches, improved by dropping its weakest parts and choosing again."""

import math
from dataclasses import replace

import numpy as np

from protocols.icrowd.constraint import pivots
from protocols.icrowd.draft import Draft, Task
from protocols.icrowd.filling import filled
from protocols.icrowd.forecast import Bools, Floats
from protocols.icrowd.searches import SEARCHES, paper

_ROUNDS = 12
_FIRST_SHARE = 0.2
_LAST_SHARE = 0.02
_NOTABLE = 0.003


def best(task: Task) -> Draft:
    own = task if task.bonus else task.merged
    leader = _improved(filled(Draft(own)))
    rival = leader
    for name, search in SEARCHES.items():
        if name == "max_enum" and not task.bonus:  # it is `paper`
            continue
        # For Goal 2, a single pass can stop once it has spent as much as the leader.
        cut_short = task.allowed is not None and rival.is_met()
        cut_short &= not (search is paper and task.bonus)
        draft = search(replace(task, budget=rival.cost) if cut_short else task)
        if draft.beats(rival):
            rival = draft
    if rival is leader:
        return leader
    assigned = (
        rival.in_full().T if task.bonus else np.tile(rival.recruited, (own.forecast.cycles, 1))
    )
    return _improved(filled(Draft(own, assigned)))


def _improved(draft: Draft) -> Draft:
    """The share that is dropped halves whenever a round gains next to nothing."""
    share, losses = _FIRST_SHARE, _losses(draft)
    for _ in range(_ROUNDS):
        trial = filled(Draft(draft.task, _without_weakest(draft, losses, share)))
        if not trial.beats(draft, by=_NOTABLE):
            share /= 2
        if trial.beats(draft):
            draft, losses = trial, _losses(trial)
        if share < _LAST_SHARE:
            break
    return draft


def _losses(draft: Draft) -> Floats:
    """By cycle and user, what the plan would lose without that pair alone.

    The others in a cell are those added before it and those after. Joining the two is stable,
    where dividing a user out of the distribution is not.
    """
    task, forecast = draft.task, draft.forecast
    worth = np.repeat(forecast.weight.astype(float), forecast.towers)
    if task.allowed is not None:
        worth *= pivots(draft.room, task.allowed)[2].ravel()
    picks = [(user, draft.assigned[:, user]) for user in np.flatnonzero(draft.recruited).tolist()]
    before, after, earlier = Draft(task), Draft(task), []
    for pick in picks:
        earlier.append(before.counts[:, forecast.chances(*pick)[0]])
        before.add(*pick)
    losses = np.zeros(draft.assigned.shape)
    for pick in reversed(picks):
        cells, chances = forecast.chances(*pick)
        room = (earlier.pop() * np.cumsum(after.counts[:, cells], axis=0)[::-1]).sum(axis=0)
        lost = chances * room * worth[cells]
        losses[:, pick[0]] = np.bincount(cells // forecast.towers, lost, forecast.cycles)
        after.add(*pick)
    return losses


def _without_weakest(draft: Draft, losses: Floats, share: float) -> Bools:
    """Drop that share of the participants, by loss for their pay; and of paid pairs, by loss."""
    task, kept = draft.task, draft.assigned.copy()

    def weakest(scores: Floats) -> Bools:
        dropped = np.zeros(len(scores), bool)
        dropped[np.argsort(scores, kind="stable")[: math.ceil(share * len(scores))]] = True
        return dropped

    users = np.flatnonzero(draft.recruited)
    pay = task.base + task.bonus * draft.paid_cycles()[users]
    if task.bonus:
        kept[draft.assigned] = ~weakest(losses[draft.assigned])
    kept[:, users[weakest(losses.sum(axis=0)[users] / pay)]] = False
    return kept
