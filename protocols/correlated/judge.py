"""Utility, costs and the two guarantees, from what the phones really did."""

from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from protocols.api import Judge, metric, phone_metric
from protocols.correlated.messages import Acted, Arrived
from protocols.correlated.optimum import optimum, upper_bound
from protocols.correlated.region import Region
from protocols.correlated.settings import UNIT

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401

_UTILITY = "Mean utility"
_COORDINATION = "Coordination"
_EXCHANGES = "Exchanges per phone and slot"


@dataclass(slots=True)
class _Slot:
    """The worth of one slot's reports in one region."""

    reports: dict[int, int] = field(default_factory=dict)
    arrived: int = 0
    strategies: set[bytes] = field(default_factory=set)


class _RegionBook:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.optimum = optimum(region)
        self.upper_bound = upper_bound(region)
        self.recent = deque([_Slot()], maxlen=region.timing.deadline + 1)
        self.utility = self.utility_sensed = self.agreed = 0


@dataclass(slots=True)
class _PhoneBook:
    home: _RegionBook
    trust: float
    budget: int
    bound: int
    last: Acted
    spent: int = 0
    queue: int = 0
    queue_peak: int = 0


class CorrelatedJudge(Judge["Correlated"]):
    receives = Acted | Arrived
    guarantees = {
        "queue_bound": "Each queue of true costs is at most V min(R s_max, U*) + (D + 1)(1 - c).",
        "cost_budget": "Each phone's total cost is at most its budget so far plus that bound.",
    }

    def on_start(self) -> None:
        self.cap = round(self.protocol.settings.saturation * UNIT)
        self.regions = [_RegionBook(region) for region in self.protocol.regions]
        idle = Acted(context=0, sensed=False, standalone=False, retries=0)
        self.phones = {
            phone: _PhoneBook(
                book,
                book.region.phones[member].trust,
                book.region.budgets[member],
                book.region.queue_bounds[member],
                idle,
            )
            for book in self.regions
            for phone, member in book.region.index.items()
        }
        self.reports = self.standalones = self.retries = self.stale_slots = 0
        optima = [book.optimum for book in self.regions if book.optimum is not None]
        self.best = sum(optima) if len(optima) == len(self.regions) else None
        self.ceiling = sum(book.upper_bound for book in self.regions)

    def on_observation(self, time: int, node: int, observation: Acted | Arrived) -> None:
        if isinstance(observation, Acted):
            self._acted(node, observation)
        else:
            self._arrived(observation)

    def _acted(self, phone: int, acted: Acted) -> None:
        book = self.phones[phone]
        slot = book.home.recent[-1]
        slot.strategies.add(acted.strategy)
        self.standalones += acted.standalone
        self.retries += acted.retries - book.last.retries
        self.stale_slots += acted.records_lacking > 0
        book.last = acted
        book.queue = max(book.queue + acted.sensed * UNIT - book.budget, 0)
        if acted.sensed:  # neither ratio can rise otherwise
            slot.reports[phone] = round(book.trust * self.protocol.values[acted.context] * UNIT)
            book.spent += 1
            self.reports += 1
            book.queue_peak = max(book.queue_peak, book.queue)
            allowed = book.budget * (self.slot + 1) + book.bound
            self.check("queue_bound", book.queue / UNIT, book.bound / UNIT, phone)
            self.check("cost_budget", book.spent, allowed / UNIT, phone)

    def _arrived(self, report: Arrived) -> None:
        """Equation (1), counted as each report adds to it."""
        home = self.phones[report.phone].home
        slot = home.recent[report.slot - self.slot - 1]
        before = slot.arrived
        slot.arrived = min(before + slot.reports[report.phone], self.cap)
        home.utility += slot.arrived - before

    def on_slot_end(self) -> None:
        for book in self.regions:
            slot = book.recent[-1]
            book.utility_sensed += min(sum(slot.reports.values()), self.cap)
            book.agreed += len(slot.strategies) == 1
            book.recent.append(_Slot())

    def tables(self) -> dict[str, list[dict[str, object]]]:
        slots = self.slot + 1
        return {
            "regions": [
                {
                    "region": book.region.name,
                    "phones": len(book.region.index),
                    "utility": book.utility / (UNIT * slots),
                    "optimum": book.optimum,
                    "upper_bound": book.upper_bound,
                    "agreement": book.agreed / slots,
                }
                for book in self.regions
            ]
        }

    def _per_phone_and_slot(self, count: int) -> float:
        return count / len(self.phones) / (self.slot + 1)

    @metric(versus="optimum", plot=_UTILITY)
    def utility(self) -> float:
        """Per slot, from the reports that arrived in time."""
        return sum(book.utility for book in self.regions) / (UNIT * (self.slot + 1))

    @metric(plot=_UTILITY)
    def utility_sensed(self) -> float:
        """Per slot, had every report arrived."""
        return sum(book.utility_sensed for book in self.regions) / (UNIT * (self.slot + 1))

    @metric()
    def optimum(self) -> float | None:
        """The best long-run utility within the budgets."""
        return self.best

    @metric(plot=_UTILITY)
    def upper_bound(self) -> float:
        """A ceiling on the optimum, for regions of any size."""
        return self.ceiling

    @metric(plot=_COORDINATION)
    def agreement(self) -> float:
        """Share of slots in which all members used one strategy."""
        return sum(book.agreed for book in self.regions) / len(self.regions) / (self.slot + 1)

    @metric(plot=_COORDINATION)
    def stale(self) -> float:
        """Share of decisions made without a record that was due."""
        return self._per_phone_and_slot(self.stale_slots)

    @metric(plot=_EXCHANGES)
    def piggyback_rate(self) -> float:
        """Exchanges that rode on a report, per phone and slot."""
        return self._per_phone_and_slot(self.reports)

    @metric(plot=_EXCHANGES)
    def standalone_rate(self) -> float:
        """Exchanges without a report, per phone and slot."""
        return self._per_phone_and_slot(self.standalones)

    @metric(plot=_EXCHANGES)
    def retry_rate(self) -> float:
        """Retries per phone and slot."""
        return self._per_phone_and_slot(self.retries)

    @phone_metric(versus="budget", plot="Mean cost")
    def cost(self, phone: int) -> float:
        """Reports a slot, since the start."""
        return self.phones[phone].spent / (self.slot + 1)

    @phone_metric()
    def budget(self, phone: int) -> float:
        """The limit on the long-run cost."""
        return self.phones[phone].budget / UNIT

    @phone_metric(versus="queue_bound", plot="Queue")
    def queue_peak(self, phone: int) -> float:
        """The highest that the queue of true costs has been."""
        return self.phones[phone].queue_peak / UNIT

    @phone_metric()
    def queue_bound(self, phone: int) -> float:
        """The most that the queue may be."""
        return self.phones[phone].bound / UNIT

    @phone_metric(versus="queue_bound", plot="Queue")
    def virtual_queue(self, phone: int) -> float:
        """The delayed queue, as the phone itself knew it."""
        return self.phones[phone].last.virtual_queue / UNIT

    @phone_metric(versus="feedback_delay", plot="Feedback age, slots")
    def feedback_age(self, phone: int) -> int | None:
        """Slots between the newest record applied and the decision."""
        settings, last = self.protocol.settings, self.phones[phone].last
        return min(settings.D, self.slot) + last.records_lacking if settings.uses_feedback else None

    @phone_metric()
    def feedback_delay(self, phone: int) -> int:
        """D, the age that the algorithm assumes."""
        return self.protocol.settings.D

    @phone_metric(worst=None)
    def context(self, phone: int) -> int:
        """The context in the latest slot."""
        return self.phones[phone].last.context

    @phone_metric(worst=None)
    def sensed(self, phone: int) -> int:
        """1 if it sensed in the latest slot."""
        return int(self.phones[phone].last.sensed)
