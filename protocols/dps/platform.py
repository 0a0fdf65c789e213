"""The platform: it takes registrations, selects, recruits, and receives samples."""

from typing import TYPE_CHECKING

from msgspec import Struct, structs

from protocols.api import Envelope, Log, Mail, Role
from protocols.dps.messages import Arrived, Briefing, Offer, Registration, Sample
from protocols.dps.tasks import exact, total_budget

if TYPE_CHECKING:
    from protocols.dps.protocol import Dps  # noqa: F401


class PlatformState(Struct):
    logs: dict[int, Log[Offer]] = {}
    waiting: dict[int, Registration] = {}
    plan: dict[int, tuple[Registration, int]] = {}
    """The selected phones, in order, each with its registration and its first slot."""


class DpsPlatform(Role["Dps"]):
    receives = Envelope[Registration | Sample]
    keeps = PlatformState
    briefed = Briefing

    def on_start(self) -> None:
        from protocols.dps.planner import Planner  # phones' processes need no NumPy

        self.state: PlatformState = self.ctx.durable
        protocol, window = self.protocol, self.protocol.timetable.window
        demands, cells = protocol.demands, protocol.cells
        self.planner = Planner(protocol.settings, demands, window, cells, self.ctx.briefing)
        self.left = total_budget(demands)
        self.left -= sum(exact(registration.price) for registration, _ in self.state.plan.values())
        self.mail = Mail(self, self.on_entry, self.state.logs)

    def on_message(self, sender: int, message: Envelope[Registration | Sample]) -> None:
        self.mail.receive(sender, message)

    def on_entry(self, phone: int, entry: Registration | Sample) -> None:
        if isinstance(entry, Sample):
            self.ctx.observe(Arrived(phone, entry.slot))
        else:
            self.state.waiting[phone] = entry
            self.ctx.observe(Arrived(phone, None))

    def on_slot(self, slot: int) -> None:
        """Select at the deadline; and after it, among latecomers, for as long as money is left."""
        deadline, notice, window = self.protocol.timetable
        state, first = self.state, slot + notice
        if slot < deadline or first >= window.stop:
            return
        # A phone's clock may be ahead, but it cannot have registered in the future.
        new = {
            phone: (structs.replace(registration, slot=min(registration.slot, slot)), first)
            for phone, registration in state.waiting.items()
            if exact(registration.price) <= self.left
        }
        state.waiting.clear()
        if not new:
            return
        hires, outlook = self.planner.extend(state.plan, new, self.ctx.random("selection"))
        for hire in hires:
            state.plan[hire.phone] = new[hire.phone]
            self.left -= exact(hire.offer.pay)
            self.mail.send(hire.phone, hire.offer)
            self.ctx.observe(hire)
        self.ctx.observe(outlook)
