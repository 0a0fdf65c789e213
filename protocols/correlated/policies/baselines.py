"""`solo`, `random` and `periodic`, which use no feedback. Each maps a level to whether to sense."""

from collections.abc import Callable
from random import Random

from protocols.correlated.settings import UNIT

Rule = Callable[[int], bool]


class Solo:
    """`solo`: accrues its budget as credit, and spends it on the best contexts first.

    Each level below the best needs `RESERVE` more reports of credit, so it is used only where the
    better ones leave budget over. No knowledge of the contexts' probabilities is needed. Credit
    comes in random amounts, or phones with equal budgets would tend to sense in the same slots.
    """

    RESERVE = 8 * UNIT

    def __init__(self, budget: int, levels: int, draw: Callable[[], float]) -> None:
        self._budget = budget
        self._draw = draw
        self._levels = levels
        self._credit = 0

    def __call__(self, level: int) -> bool:
        earned = round(2 * self._draw() * self._budget)
        self._credit = min(self._credit + earned, UNIT + self._levels * self.RESERVE)
        if level == 0 or self._credit < UNIT + (self._levels - level) * self.RESERVE:
            return False
        self._credit -= UNIT
        return True


class ContextBlind:
    """`random` and `periodic`: senses once every 1/budget slots, `phase()` of the way through."""

    def __init__(self, budget: int, phase: Callable[[], float]) -> None:
        self._budget = budget
        self._phase = phase
        self._earned = self._reports = 0
        self._next = phase() * UNIT

    def __call__(self, level: int) -> bool:
        self._earned += self._budget
        if self._earned <= self._next:
            return False
        self._reports += 1
        self._next = (self._reports + self._phase()) * UNIT
        return True


def baseline(policy: str, budget: int, levels: int, place: float, random: Random) -> Rule:
    """Build a phone's rule. `place`, its rank in its region from 0 to 1, staggers `periodic`."""
    if policy == "solo":
        return Solo(budget, levels, random.random)
    return ContextBlind(budget, random.random if policy == "random" else lambda: place)
