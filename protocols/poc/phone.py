"""A phone: it buys its owner's time, spends it on its queues, and reports the results."""

from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import PLATFORM, Envelope, Log, Mail, Role
from protocols.poc.messages import Acted, Cleared, News, Order, Presence, Recall, Report
from protocols.poc.terms import Recorded

if TYPE_CHECKING:
    from protocols.poc import Poc  # noqa: F401


class Kept(Struct):
    logs: dict[int, Log[News]] = {}
    queues: list[int] = []
    time: int = 0
    next_offer: int | None = None
    present: bool = True
    """As the platform has been told."""


class WorkingPhone(Role["Poc"]):
    receives = Envelope[Order]
    keeps = Kept
    briefed = Recorded

    def on_start(self) -> None:
        self.kept: Kept = self.ctx.durable
        self.own = self.protocol.phones[self.ctx.id].settings
        self.nothing = [0] * len(self.protocol.terms.types)
        self.kept.queues = self.kept.queues or self.nothing
        self.policy = self.protocol.new_policy(self.ctx)
        self.mail: Mail[News, Order] = Mail(self, self._obey, self.kept.logs)
        if self.kept.next_offer is None:
            self._plan_offer(0)
        self.on_change()

    def on_change(self) -> None:
        situation = self.ctx.situation
        self.policy.set_peaks(self.protocol.terms.peaks(situation.settings, self.ctx.briefing))
        if situation.present != self.kept.present:
            self.kept.present = situation.present
            self.mail.send(PLATFORM, Presence(situation.present))

    def on_slot(self, slot: int) -> None:
        """It acts on Q(t) and S(t): what it buys, or is sent, in this slot counts from the next."""
        kept = self.kept
        spent = self.policy.allocate(kept.queues, kept.time) if kept.time else None
        offered = slot >= kept.next_offer  # type: ignore[operator]
        if spent is None and not offered:
            return
        bought = self.policy.purchase(kept.time, self._take_offer(slot)) if offered else 0
        spent, speeds = spent or self.nothing, self.protocol.terms.speeds
        work = [min(q, p * speed) for q, p, speed in zip(kept.queues, spent, speeds, strict=True)]
        kept.queues = [queue - done for queue, done in zip(kept.queues, work, strict=True)]
        kept.time += bought - sum(spent)
        self.ctx.observe(Acted(slot, spent, bought, kept.queues))
        if offered or any(work):
            self.mail.send(PLATFORM, Report(slot, work, offered, kept.queues, kept.time))

    def _take_offer(self, slot: int) -> int:
        self._plan_offer(slot)
        return self.ctx.random("offers").randint(0, self.own.most_offer)

    def _plan_offer(self, slot: int) -> None:
        own = self.own
        self.kept.next_offer = slot + self.ctx.random("offers").randint(own.least_gap, own.most_gap)

    def on_message(self, sender: int, message: Envelope[Order]) -> None:
        self.mail.receive(sender, message)

    def _obey(self, sender: int, order: Order) -> None:
        kept, grain = self.kept, self.protocol.terms.grain
        self.ctx.observe(order)
        if isinstance(order, Recall):
            kept.queues = self.nothing
            self.mail.send(PLATFORM, Cleared())
            return
        kept.queues = [q + n * grain for q, n in zip(kept.queues, order.requests, strict=True)]
        self.policy.wanted = order.wanted
        if self.protocol.settings.view == "reported":  # the new sizes ride on the answer
            report = Report(order.slot, self.nothing, False, kept.queues, kept.time)
            self.mail.channel(PLATFORM).append(report)
