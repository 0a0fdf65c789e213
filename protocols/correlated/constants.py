"""The constants that every node derives from the scenario, in whole millionths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from protocols.api import Phone
from protocols.correlated.messages import MISSING
from protocols.correlated.settings import UNIT, CorrelatedSettings, PhoneSettings


class PhoneConstants(NamedTuple):
    budget: int
    gains: tuple[int, ...]
    """By level: V times the value of a report, capped at V times U*."""
    queue_bound: int


class Constants:
    """A run's constants. `values` has each context's value. policies/search.py explains levels."""

    def __init__(
        self,
        settings: CorrelatedSettings,
        phones: Mapping[int, Phone[PhoneSettings]],
        values: Sequence[float],
    ) -> None:
        self.settings = settings
        self.values = values
        self.level_values = [0.0, *sorted({value for value in values if value > 0})]
        self.levels = len(self.level_values) - 1
        self.level_of = bytes(map(self.level_values.index, values)).ljust(MISSING + 1, b"\0")
        self.cap = round(settings.V * settings.saturation * UNIT)
        self.phones = {number: self._for_phone(phone.settings) for number, phone in phones.items()}

    def _for_phone(self, phone: PhoneSettings) -> PhoneConstants:
        settings, budget = self.settings, round(phone.budget * UNIT)
        gains = tuple(
            min(round(settings.V * phone.trust * value * UNIT), self.cap)
            for value in self.level_values
        )
        return PhoneConstants(budget, gains, gains[-1] + (settings.D + 1) * (UNIT - budget))

    def strategies(self, phones: int) -> int:
        """The number of strategies in a region of that many phones."""
        count: int = (self.levels + 1) ** phones
        return count
