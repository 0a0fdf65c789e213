"""The judge's accounts: one for each region, and one for each phone."""

from dataclasses import dataclass, field

from protocols.correlated.messages import Acted
from protocols.correlated.optimum import MAX_STRATEGIES, optimum, upper_bound
from protocols.correlated.region import ENUMERATED_BY_DEFAULT, Region
from protocols.correlated.settings import PhoneSettings
from protocols.correlated.terms import PhoneTerms


@dataclass(slots=True)
class SlotBook:
    """The worth of one slot's reports in one region."""

    number: int
    sensed: int = 0
    arrived: int = 0
    strategies: set[bytes | None] = field(default_factory=set)


class RegionBook:
    """Its yardsticks are those of the phones that are really in it, whatever the records say."""

    def __init__(self, region: Region, members: dict[int, PhoneSettings]) -> None:
        self.region = region
        self.members = members
        self.slot = SlotBook(0)
        self.utility = self.utility_sensed = self.agreed = 0
        self.optimum = RunningMean()
        self.upper_bound = RunningMean()
        self.has_changed = True

    def end_slot(self, cap: int) -> None:
        slot, terms = self.slot, self.region.terms
        if self.has_changed:
            self.has_changed = False
            phones = list(self.members.values())
            # On a map the members change all the time, and each change is another LP.
            most = MAX_STRATEGIES if self.region.founders else ENUMERATED_BY_DEFAULT
            small = terms.strategies(len(phones)) <= most
            self.optimum.set(optimum(phones, terms) if small else None, slot.number)
            self.upper_bound.set(upper_bound(phones, terms), slot.number)
        self.utility_sensed += min(slot.sensed, cap)
        self.agreed += len(slot.strategies - {None}) <= 1
        self.slot = SlotBook(slot.number + 1)


class RunningMean:
    """Of a figure that changes in steps. It is None if the figure ever was."""

    def __init__(self) -> None:
        self.now: float | None = 0.0
        self._total: float | None = 0.0
        self._since = 0

    def set(self, value: float | None, slot: int) -> None:
        mean = self.mean(slot)
        self._total = None if mean is None else mean * slot
        self.now, self._since = value, slot

    def mean(self, slots: int) -> float | None:
        if self.now is None or self._total is None:
            return None
        if not self._since:
            return self.now
        return (self._total + self.now * (slots - self._since)) / slots


@dataclass(slots=True)
class PhoneBook:
    terms: PhoneTerms
    trust: float
    home: RegionBook | None
    last: Acted
    acted_in: int = -1
    """The true slot of `last`."""
    spent: int = 0
    queue: int = 0
    queue_peak: int = 0
    reports: dict[int, tuple[RegionBook, SlotBook, int]] = field(default_factory=dict)
    """Those that may yet arrive in time, by the slot that they name, with their worth."""
