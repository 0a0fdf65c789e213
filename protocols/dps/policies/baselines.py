"""`auction` and `random`. Each orders the candidates, and ignores where they will be."""

from random import Random

import numpy as np

from protocols.dps.selection import Selection
from protocols.dps.tasks import exact


def auction_order(selection: Selection) -> list[int]:
    """The lowest price for each sensor comes first."""
    candidates = selection.candidates
    useful = [n for n in np.flatnonzero(~selection.taken).tolist() if candidates[n].sensors]
    return sorted(useful, key=lambda n: exact(candidates[n].price) / len(candidates[n].sensors))


def random_order(selection: Selection, random: Random) -> list[int]:
    order: list[int] = np.flatnonzero(~selection.taken).tolist()
    random.shuffle(order)
    return order
