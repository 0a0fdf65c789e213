"""MaxMin for Goal 2, exactly, without working out (6) for every user at every step."""

from collections.abc import Iterator

import numpy as np

from protocols.icrowd.constraint import NIL, odds, pivots
from protocols.icrowd.draft import TIE, Draft, Pick, first_best
from protocols.icrowd.forecast import Floats, Ints

_FIRST_BATCH = 8
_LARGEST_BATCH = 256


def by_least_probability(draft: Draft, allowed: int) -> Iterator[Pick]:
    """Of the users who can help the worst cycle, the one who leaves the least (6) highest.

    While a cycle's probability is 0 the paper's rule cannot tell users apart. Until then the pick
    is the user who adds most coverage to such cycles.
    """
    forecast = draft.forecast
    always = np.ones(forecast.cycles, bool)
    while True:
        met, failed, slopes = pivots(draft.room, allowed)
        if (nil := met < NIL).any():
            scores = forecast.gains(draft.room * (nil * forecast.weight)[:, None]).sum(axis=0)
            scores[draft.recruited] = 0
            if scores.max() <= 0:
                return
            yield first_best(scores), always
            continue
        now = _logarithm(met, failed)
        worst = first_best(-now)
        helps = forecast.by_cycle[worst] @ draft.room[worst] > 0
        users = np.flatnonzero(helps & ~draft.recruited)
        if not len(users):
            return
        # The count's distribution is log-concave, so the logarithm of (6) is submodular in the
        # towers and concave in each. Its tangent is therefore a ceiling.
        rises = forecast.gains(_one_short(draft) * slopes / met[:, None])
        ceilings = (rises + now[:, None]).min(axis=0)[users]
        yield _verified(draft, allowed, now, users, ceilings), always


def _verified(draft: Draft, allowed: int, now: Floats, users: Ints, ceilings: Floats) -> int:
    """Work out the true scores, highest ceiling first, until no other user could win."""
    forecast, one_short = draft.forecast, _one_short(draft)
    scores = np.full(len(users), -np.inf)
    waiting, size = np.arange(len(users)), _FIRST_BATCH
    while len(waiting):
        highest = np.argpartition(-ceilings[waiting], min(size, len(waiting)) - 1)
        batch, waiting = waiting[highest[:size]], waiting[highest[size:]]
        cycles = np.flatnonzero(now <= max(ceilings[batch].max(), now.min()))  # no other can bind
        reach = forecast.pairs_of(users[batch], cycles)
        miss = np.tile(draft.room[cycles], (len(batch), 1))
        rows = np.repeat(np.arange(len(miss)), np.diff(reach.indptr))
        miss[rows, reach.indices % forecast.towers] -= reach.data * one_short.take(reach.indices)
        scores[batch] = _logarithm(*odds(miss, allowed)).reshape(len(batch), -1).min(axis=1)
        waiting = waiting[ceilings[waiting] >= scores.max() * (1 + 2 * TIE)]
        size = min(4 * size, _LARGEST_BATCH)
    return int(users[first_best(scores)])


def _one_short(draft: Draft) -> Floats:
    """The chance that one more reading is what covers a cell."""
    chance: Floats = draft.counts[-1].reshape(draft.room.shape)
    return chance


def _logarithm(met: Floats, failed: Floats) -> Floats:
    """Of (6), from whichever of the two has kept its digits."""
    return np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), np.log(met))
