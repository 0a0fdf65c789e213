"""Utility, costs and the two guarantees, from what the phones really did."""

from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from protocols.api import Judge, Situation, metric, phone_metric
from protocols.correlated.books import PhoneBook, RegionBook
from protocols.correlated.messages import Acted, Arrived
from protocols.correlated.settings import UNIT, CorrelatedSettings, PhoneSettings

if TYPE_CHECKING:
    from protocols.correlated import Correlated  # noqa: F401

RECENT_SLOTS = 100

_UTILITY = "Mean utility"
_COORDINATION = "Coordination"
_EXCHANGES = "Exchanges per phone and slot"


def _total(figures: Iterable[float | None]) -> float | None:
    total = 0.0
    for figure in figures:
        if figure is None:
            return None
        total += figure
    return total


class CorrelatedJudge(Judge["Correlated"]):
    receives = Acted | Arrived
    guarantees = {
        "queue_bound": "Each queue of true costs is at most V min(R s_max, U*) + (D + 1)(1 - c).",
        "cost_budget": "Each phone's total cost is at most its budget so far plus that bound.",
    }

    def on_start(self) -> None:
        protocol = self.protocol
        self.cap = round(protocol.settings.saturation * UNIT)
        self.regions = [
            RegionBook(region, {n: protocol.phones[n].settings for n in region.founders})
            for region in protocol.schedules
        ]
        homes = {phone: book for book in self.regions for phone in book.members}
        idle = Acted(region=0, slot=0, context=0, sensed=False, standalones=0, retries=0)
        self.phones = {
            n: PhoneBook(protocol.terms.phones[n], phone.settings.trust, homes.get(n), idle)
            for n, phone in protocol.phones.items()
        }
        self.earned = self.decisions = self.stale_decisions = 0
        self.reports = self.standalones = self.retries = 0
        self.earned_by_slot = deque([0], maxlen=RECENT_SLOTS + 1)

    def on_change(
        self, time: int, node: int, situation: Situation[CorrelatedSettings, PhoneSettings]
    ) -> None:
        if situation.phone_settings is None:  # the platform
            return
        book, region = self.phones[node], self.protocol.region_of(node, situation)
        if book.home is not None:
            del book.home.members[node]
            book.home.has_changed = True
        book.home = self.regions[region.index] if region else None
        if book.home is not None:
            book.home.members[node] = situation.phone_settings
            book.home.has_changed = True

    def on_observation(self, time: int, node: int, observation: Acted | Arrived) -> None:
        if isinstance(observation, Acted):
            self._acted(node, observation)
        else:
            self._arrived(observation)

    def _acted(self, phone: int, acted: Acted) -> None:
        book, region = self.phones[phone], self.regions[acted.region]
        region.slot.strategies.add(acted.strategy)
        self.decisions += 1
        self.stale_decisions += acted.records_lacking > 0
        self.standalones += acted.standalones
        self.retries += acted.retries
        budget, _, bound = book.terms
        idle = self.slot - book.acted_in - 1  # slots in which it was down or away
        queue = max(book.queue - idle * budget, 0) if idle else book.queue
        queue += acted.sensed * UNIT - budget
        book.queue = queue if queue > 0 else 0
        book.last, book.acted_in = acted, self.slot
        if acted.sensed:  # neither ratio can rise otherwise
            worth = round(book.trust * self.protocol.terms.values[acted.context] * UNIT)
            region.slot.sensed += worth
            book.reports[acted.slot] = region, region.slot, worth
            if len(book.reports) > region.region.timing.deadline + 1:
                del book.reports[next(iter(book.reports))]
            book.spent += 1
            self.reports += 1
            book.queue_peak = max(book.queue_peak, book.queue)
            self.check("queue_bound", book.queue / UNIT, bound / UNIT, phone)
            self.check("cost_budget", book.spent, (budget * (self.slot + 1) + bound) / UNIT, phone)

    def _arrived(self, report: Arrived) -> None:
        """Equation (1), counted as each report adds to it. No node's clock extends the deadline."""
        if found := self.phones[report.phone].reports.pop(report.slot, None):
            region, slot, worth = found
            if self.slot - slot.number <= region.region.timing.deadline:
                gain = min(worth, self.cap - slot.arrived)
                slot.arrived += gain
                region.utility += gain
                self.earned += gain

    def on_slot_end(self) -> None:
        for book in self.regions:
            book.end_slot(self.cap)
        self.earned_by_slot.append(self.earned)

    def is_well(self, phone: int) -> bool:
        """It is a member, and decided on all the records that were due."""
        book = self.phones[phone]
        last = book.last
        in_step = last.slot == book.acted_in == self.slot and not last.records_lacking
        return book.home is None or (in_step and last.strategy is not None)

    def tables(self) -> dict[str, list[dict[str, object]]]:
        slots = self.slot + 1
        return {
            "regions": [
                {
                    "region": book.region.name,
                    "phones": len(book.members),
                    "utility": book.utility / (UNIT * slots),
                    "optimum": book.optimum.mean(slots),
                    "upper_bound": book.upper_bound.mean(slots),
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
        return self.earned / (UNIT * (self.slot + 1))

    @metric(plot=_UTILITY)
    def utility_sensed(self) -> float:
        """Per slot, had every report arrived."""
        return sum(book.utility_sensed for book in self.regions) / (UNIT * (self.slot + 1))

    @metric()
    def optimum(self) -> float | None:
        """The best long-run utility within the budgets."""
        return _total([book.optimum.mean(self.slot + 1) for book in self.regions])

    @metric(plot=_UTILITY)
    def upper_bound(self) -> float | None:
        """A ceiling on the optimum, for regions of any size."""
        return _total([book.upper_bound.mean(self.slot + 1) for book in self.regions])

    @metric(versus="optimum_now", plot="Recent utility")
    def utility_recent(self) -> float:
        """Per slot, over the last 100."""
        earned = self.earned_by_slot
        return (earned[-1] - earned[0]) / (UNIT * (len(earned) - 1))

    @metric()
    def optimum_now(self) -> float | None:
        """The optimum for the present members and contexts."""
        return _total([book.optimum.now for book in self.regions])

    @metric(plot=_COORDINATION)
    def agreement(self) -> float:
        """Share of slots in which all members used one strategy."""
        return sum(book.agreed for book in self.regions) / len(self.regions) / (self.slot + 1)

    @metric(plot=_COORDINATION)
    def stale(self) -> float:
        """Share of decisions made without a record that was due."""
        return self.stale_decisions / max(self.decisions, 1)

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
        return self.phones[phone].terms.budget / UNIT

    @phone_metric(versus="queue_bound", plot="Queue")
    def queue_peak(self, phone: int) -> float:
        """The highest that the queue of true costs has been."""
        return self.phones[phone].queue_peak / UNIT

    @phone_metric()
    def queue_bound(self, phone: int) -> float:
        """The most that the queue may be."""
        return self.phones[phone].terms.queue_bound / UNIT

    @phone_metric(versus="queue_bound", plot="Queue")
    def virtual_queue(self, phone: int) -> float:
        """The delayed queue, as the phone itself knew it."""
        return self.phones[phone].last.virtual_queue / UNIT

    @phone_metric(versus="feedback_delay", plot="Feedback age, slots")
    def feedback_age(self, phone: int) -> int | None:
        """Slots between the newest record applied and the decision."""
        settings, book = self.protocol.settings, self.phones[phone]
        if book.home is None or not settings.uses_feedback:
            return None
        return min(settings.D, self.slot) + book.last.records_lacking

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
        book = self.phones[phone]
        return int(book.last.sensed and book.acted_in == self.slot)
