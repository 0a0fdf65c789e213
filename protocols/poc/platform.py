"""The platform: it admits and dispatches requests, and takes them back from phones that vanish."""

from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import Envelope, Log, Mail, Role
from protocols.poc.messages import (
    Decided,
    Dispatch,
    News,
    Order,
    Presence,
    Recall,
    Report,
    Settled,
    TakenBack,
)
from protocols.poc.policy import Board
from protocols.poc.terms import Recorded

if TYPE_CHECKING:
    from protocols.poc import Poc  # noqa: F401


class Kept(Struct):
    """Queues are in grains, by type and then by phone."""

    logs: dict[int, Log[Order]] = {}
    ledger: list[list[int]] = []
    """Dispatched, and not known to be done. It is never below the true queue."""
    reported: list[list[int]] = []
    times: list[int] = []
    waiting: list[int] = []
    """Requests that were taken back, to be dispatched again."""
    absent: dict[int, None] = {}
    recalled: dict[int, None] = {}
    """Phones that have yet to confirm that their queues are empty."""


class DispatchingPlatform(Role["Poc"]):
    receives = Envelope[News]
    keeps = Kept
    briefed = Recorded

    def on_start(self) -> None:
        protocol = self.protocol
        self.kept: Kept = self.ctx.durable
        kept, types, nodes = self.kept, protocol.terms.types, len(protocol.phones) + 1
        if not kept.ledger:
            kept.ledger, kept.reported = ([[0] * nodes for _ in types] for _ in range(2))
            kept.times, kept.waiting = [0] * nodes, [0] * len(types)
        self.view = kept.ledger if protocol.settings.view == "ledger" else kept.reported
        self.policy = protocol.new_policy(self.ctx)
        self.mail: Mail[Order, News] = Mail(self, self._hear, kept.logs)
        self.ticks = 0  # its own slots, so that its own pause or skew is not blamed on phones
        self.answered_at = [0] * nodes
        self.available: list[int] | None = None
        self.on_change()

    def on_change(self) -> None:
        terms, settings = self.protocol.terms, self.ctx.situation.settings
        self.rates = terms.rates(settings, self.ctx.briefing)
        self.policy.set_peaks(terms.peaks(settings, self.ctx.briefing))

    def on_slot(self, slot: int) -> None:
        kept, terms = self.kept, self.protocol.terms
        self.ticks += 1
        self._check_on_phones()
        if self.available is None:
            away = kept.absent | kept.recalled
            self.available = [phone for phone in self.protocol.phones if phone not in away]
        arrived, admitted = self._arrivals(slot), [0] * len(terms.types)
        dispatched: dict[int, list[int]] = {}
        if self.available:
            board = Board(kept.waiting, arrived, self.view, kept.times, self.available)
            for kind, phone, count in list(self.policy.dispatch(board)):
                again = min(count, kept.waiting[kind])
                kept.waiting[kind] -= again
                admitted[kind] += count - again
                kept.ledger[kind][phone] += count * terms.grain
                dispatched.setdefault(phone, [0] * len(admitted))[kind] += count
        self.ctx.observe(Decided(slot, arrived, admitted, dispatched, kept.waiting))
        for phone, requests in dispatched.items():
            self.mail.send(phone, Dispatch(slot, requests, self.policy.wanted))

    def _arrivals(self, slot: int) -> list[int]:
        """Even from 0 to twice the mean, or a file's. Fractions are rounded at random."""
        draw, recorded = self.ctx.random("arrivals").random, self.ctx.briefing
        if recorded is None:
            return [int((int(2 * rate + draw()) + 1) * draw()) for rate in self.rates]
        load = self.ctx.situation.settings.load
        return [int(count * load + draw()) for count in recorded.rows[slot % len(recorded.rows)]]

    def _check_on_phones(self) -> None:
        """A phone with no time to sell is silent too, so it is asked before it is given up."""
        patience = self.protocol.settings.patience
        period = patience // 4
        if self.ticks % period:
            return
        for phone, known in self.protocol.phones.items():
            silence = self.ticks - self.answered_at[phone]
            if not any(queue[phone] for queue in self.kept.ledger):
                self.answered_at[phone] = self.ticks
            elif silence > patience + 2 * known.round_trip // self.protocol.slot:
                self._take_back(phone)
            elif patience // 2 <= silence < patience // 2 + period:
                self.mail.channel(phone).exchange()

    def _take_back(self, phone: int) -> None:
        kept, terms = self.kept, self.protocol.terms
        requests = [terms.requests(queue[phone]) for queue in kept.ledger]
        if not any(requests):
            return
        abandoned = self.protocol.settings.orphans == "abandon"
        for kind, count in enumerate(requests):
            kept.ledger[kind][phone] = 0
            kept.waiting[kind] += 0 if abandoned else count
        kept.recalled[phone] = self.available = None
        self.ctx.observe(TakenBack(phone, requests, abandoned))
        self.mail.send(phone, Recall())

    def on_message(self, sender: int, message: Envelope[News]) -> None:
        if message.answer:  # only that shows the link to work both ways
            self.answered_at[sender] = self.ticks
        self.mail.receive(sender, message)

    def _hear(self, phone: int, news: News) -> None:
        kept = self.kept
        if isinstance(news, Report):
            self._settle(phone, news)
            return
        self.available = None
        if not isinstance(news, Presence):
            del kept.recalled[phone]
            for queue in kept.reported:
                queue[phone] = 0
        elif news.present:
            del kept.absent[phone]
        else:
            kept.absent[phone] = None
            self._take_back(phone)

    def _settle(self, phone: int, report: Report) -> None:
        """Results for requests that have been taken back are too late to be paid for."""
        kept, requests = self.kept, self.protocol.terms.requests
        kept.times[phone] = report.time
        if report.offered:
            self.policy.note_offer()
        if self.view is kept.reported:
            for queue, size in zip(kept.reported, report.queues, strict=True):
                queue[phone] = size
        if any(report.work):
            paid = [0] * len(report.work)
            for kind, work in enumerate(() if phone in kept.recalled else report.work):
                if work:
                    before = kept.ledger[kind][phone]
                    kept.ledger[kind][phone] = before - work
                    paid[kind] = requests(before) - requests(before - work)
            self.ctx.observe(Settled(phone, report.slot, paid))
