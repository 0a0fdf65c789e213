"""The platform: it takes registrations, selects, recruits, and receives samples."""

from typing import TYPE_CHECKING

from msgspec import Struct, field, structs

from protocols.api import Envelope, Log, Mail, Role
from protocols.dps.deliveries import Deliveries
from protocols.dps.messages import Arrived, Briefing, Offer, Registration, Sample
from protocols.dps.policies.base import review_slots
from protocols.dps.tasks import exact, total_budget

if TYPE_CHECKING:
    from protocols.dps.protocol import Dps  # noqa: F401


class PlatformState(Struct):
    logs: dict[int, Log[Offer]] = {}
    waiting: dict[int, Registration] = {}
    plan: dict[int, tuple[Registration, int]] = {}
    """The selected phones, in order, each with its registration and its first slot."""
    passed_over: dict[int, Registration] = {}
    """This and `deliveries` are kept only for a policy that has reviews."""
    deliveries: Deliveries = field(default_factory=Deliveries)
    last_slot: int = -1


class DpsPlatform(Role["Dps"]):
    receives = Envelope[Registration | Sample]
    keeps = PlatformState
    briefed = Briefing

    def on_start(self) -> None:
        from protocols.dps.planner import Planner  # phones' processes need no NumPy
        from protocols.dps.policies.built_in import BUILT_IN

        self.state: PlatformState = self.ctx.durable
        protocol, (deadline, notice, window) = self.protocol, self.protocol.timetable
        settings, demands, cells = protocol.settings, protocol.demands, protocol.cells
        kind = protocol.policy_class or BUILT_IN[settings.policy]
        policy = kind(settings, self.ctx.random("selection"))
        policy.on_start()
        self.reviews = review_slots(policy, window, range(deadline, window.stop - notice))
        self.planner = Planner(settings, demands, window, cells, self.ctx.briefing, policy)
        self.left = total_budget(demands)
        self.left -= sum(exact(registration.price) for registration, _ in self.state.plan.values())
        self.mail = Mail(self, self.on_entry, self.state.logs)

    def on_message(self, sender: int, message: Envelope[Registration | Sample]) -> None:
        self.mail.receive(sender, message)

    def on_entry(self, phone: int, entry: Registration | Sample) -> None:
        if isinstance(entry, Sample):
            self.ctx.observe(Arrived(phone, entry.slot))
            if self.reviews:
                demands, window = self.protocol.demands, self.protocol.timetable.window
                self.state.deliveries.add(phone, self.state.plan[phone][0], entry, demands, window)
        else:
            self.state.waiting[phone] = entry
            self.ctx.observe(Arrived(phone, None))

    def on_slot(self, slot: int) -> None:
        """Select at the deadline; and after it, while money lasts, in reviews and of latecomers."""
        deadline, notice, window = self.protocol.timetable
        state, first = self.state, slot + notice
        if slot < deadline or first >= window.stop:
            return
        if any(state.last_slot < review <= slot for review in self.reviews):  # or one was missed
            state.waiting |= state.passed_over
            state.passed_over.clear()
        state.last_slot = slot
        # A phone's clock may be ahead, but it cannot have registered in the future.
        new = {
            phone: (structs.replace(registration, slot=min(registration.slot, slot)), first)
            for phone, registration in state.waiting.items()
            if exact(registration.price) <= self.left
        }
        state.waiting.clear()
        if not new:
            return
        deliveries = state.deliveries if self.reviews else None
        hires, outlook = self.planner.extend(slot, state.plan, new, deliveries)
        for hire in hires:
            state.plan[hire.phone] = new[hire.phone]
            self.left -= exact(hire.offer.pay)
            self.mail.send(hire.phone, hire.offer)
            self.ctx.observe(hire)
        self.ctx.observe(outlook)
        if self.reviews:
            state.passed_over |= {n: each for n, (each, _) in new.items() if n not in state.plan}
