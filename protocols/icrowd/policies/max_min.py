"""MaxMin for Goal 2, exactly, without working out (6) for every user at every step."""

from collections.abc import Iterator

import numpy as np

from protocols.icrowd.constraint import TINY, tail_slopes, tails
from protocols.icrowd.forecast import Floats, Ints
from protocols.icrowd.partial_plan import PartialPlan, Pick
from protocols.icrowd.policies.paper import TIE, first_best

_FIRST_BATCH = 8
_LARGEST_BATCH = 256


def by_least_probability(plan: PartialPlan, allowed: int) -> Iterator[Pick]:
    """Of the users who can help the worst cycle, the one who leaves the least (6) highest.

    While a cycle's probability is 0 the paper's rule cannot tell users apart. Until then the pick
    is the user who adds most coverage to such cycles.
    """
    forecast = plan.forecast
    always = np.ones(forecast.cycles, bool)
    while True:
        met, failed, slopes = tail_slopes(plan.miss, allowed)
        if (tiny := met < TINY).any():
            scores = forecast.gains(plan.miss * (tiny * forecast.weight)[:, None]).sum(axis=0)
            scores[plan.recruited] = 0
            if scores.max() <= 0:
                return
            yield first_best(scores), always
            continue
        now = _logarithm(met, failed)
        worst = first_best(-now)
        helps = forecast.by_cycle[worst] @ plan.miss[worst] > 0
        users = np.flatnonzero(helps & ~plan.recruited)
        if not len(users):
            return
        # The count's distribution is log-concave, so the logarithm of (6) is submodular in the
        # towers and concave in each. Its tangent is therefore an upper bound.
        rises = forecast.gains(_one_short(plan) * slopes / met[:, None])
        bounds = (rises + now[:, None]).min(axis=0)[users]
        yield _best_user(plan, allowed, now, users, bounds), always


def _best_user(plan: PartialPlan, allowed: int, now: Floats, users: Ints, bounds: Floats) -> int:
    """Compute true scores, highest upper bound first, until no other user could win."""
    forecast, one_short = plan.forecast, _one_short(plan)
    scores = np.full(len(users), -np.inf)
    waiting, size = np.arange(len(users)), _FIRST_BATCH
    while len(waiting):
        highest = np.argpartition(-bounds[waiting], min(size, len(waiting)) - 1)
        batch, waiting = waiting[highest[:size]], waiting[highest[size:]]
        cycles = np.flatnonzero(now <= max(bounds[batch].max(), now.min()))  # no other can bind
        reach = forecast.pairs_of(users[batch], cycles)
        miss = np.tile(plan.miss[cycles], (len(batch), 1))
        rows = np.repeat(np.arange(len(miss)), np.diff(reach.indptr))
        miss[rows, reach.indices % forecast.towers] -= reach.data * one_short.take(reach.indices)
        scores[batch] = _logarithm(*tails(miss, allowed)).reshape(len(batch), -1).min(axis=1)
        waiting = waiting[bounds[waiting] >= scores.max() * (1 + 2 * TIE)]
        size = min(4 * size, _LARGEST_BATCH)
    return int(users[first_best(scores)])


def _one_short(plan: PartialPlan) -> Floats:
    """The chance that one more reading is what covers a cell."""
    chance: Floats = plan.counts[-1].reshape(plan.miss.shape)
    return chance


def _logarithm(met: Floats, failed: Floats) -> Floats:
    """The logarithm of (6), from whichever of the two tails is the more precise."""
    return np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), np.log(met))
