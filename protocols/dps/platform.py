"""The platform: it takes registrations, selects, recruits, and receives samples."""

from typing import TYPE_CHECKING

from msgspec import Struct, structs

from protocols.api import Envelope, Log, Mail, Role
from protocols.dps.messages import Arrived, Briefing, Offer, Registration, Sample
from protocols.dps.tasks import exact, total_budget

if TYPE_CHECKING:
    from protocols.dps import Dps  # noqa: F401


class Books(Struct):
    logs: dict[int, Log[Offer]] = {}
    waiting: dict[int, Registration] = {}
    plan: dict[int, tuple[Registration, int]] = {}
    """In the order selected, each with its first slot."""


class RecruitingPlatform(Role["Dps"]):
    receives = Envelope[Registration | Sample]
    keeps = Books
    briefed = Briefing

    def on_start(self) -> None:
        from protocols.dps.planner import Planner  # phones' processes need no NumPy

        self.books: Books = self.ctx.durable
        self.planner = Planner(self.protocol, self.ctx.briefing)
        self.left = total_budget(self.protocol.demands)
        self.left -= sum(exact(registration.price) for registration, _ in self.books.plan.values())
        self.mail = Mail(self, self.on_entry, self.books.logs)

    def on_message(self, sender: int, message: Envelope[Registration | Sample]) -> None:
        self.mail.receive(sender, message)

    def on_entry(self, phone: int, entry: Registration | Sample) -> None:
        if isinstance(entry, Sample):
            self.ctx.observe(Arrived(phone, entry.slot))
        else:
            self.books.waiting[phone] = entry
            self.ctx.observe(Arrived(phone, None))

    def on_slot(self, slot: int) -> None:
        """Select at the deadline; and after it, among latecomers, for as long as money is left."""
        deadline, notice, window = self.protocol.timetable
        books, first = self.books, slot + notice
        if slot < deadline or first >= window.stop:
            return
        # A phone's clock may be ahead, but it cannot have registered in the future.
        new = {
            phone: (structs.replace(registration, slot=min(registration.slot, slot)), first)
            for phone, registration in books.waiting.items()
            if exact(registration.price) <= self.left
        }
        books.waiting.clear()
        if not new:
            return
        hires, outlook = self.planner.extend(books.plan, new, self.ctx.random("selection"))
        for hire in hires:
            books.plan[hire.phone] = new[hire.phone]
            self.left -= exact(hire.offer.pay)
            self.mail.send(hire.phone, hire.offer)
            self.ctx.observe(hire)
        self.ctx.observe(outlook)
