"""The constants that every node derives from the scenario, in whole millionths."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from protocols.api import Phone
from protocols.correlated.messages import MISSING
from protocols.correlated.policies.base import Member
from protocols.correlated.settings import UNIT, CorrelatedSettings, PhoneSettings


def next_queue(queue: int, cost: int, budget: int) -> int:
    """Equation (6)."""
    queue += cost * UNIT - budget
    return queue if queue > 0 else 0


class PhoneConstants(NamedTuple):
    budget: int
    queue_bound: int


class Constants:
    """A run's constants. `values` has each context's value. policies/base.py explains levels."""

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
        self.members = MappingProxyType(
            {
                number: Member(phones[number].settings.trust, budget / UNIT, bound / UNIT)
                for number, (budget, bound) in self.phones.items()
            }
        )
        """What policies are told of the phones."""

    def _for_phone(self, phone: PhoneSettings) -> PhoneConstants:
        settings, budget = self.settings, round(phone.budget * UNIT)
        gain = min(round(settings.V * phone.trust * self.level_values[-1] * UNIT), self.cap)
        return PhoneConstants(budget, gain + (settings.D + 1) * (UNIT - budget))

    def strategies(self, phones: int) -> int:
        """The number of strategies in a region of that many phones."""
        count: int = (self.levels + 1) ** phones
        return count
