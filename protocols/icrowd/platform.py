"""The platform: plan once, recruit, and collect."""

from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import Envelope, Log, Mail, Role
from protocols.icrowd.messages import Arrived, History, Offer, Offered, Planned, Upload
from protocols.icrowd.planner import Plan, solve
from protocols.icrowd.settings import UNIT

if TYPE_CHECKING:
    from protocols.icrowd import Icrowd  # noqa: F401


class Kept(Struct):
    planned: bool = False
    logs: dict[int, Log[Offer]] = {}
    """They hold each offer until its phone confirms it."""
    received: dict[int, int] = {}
    """By phone, the number after that of its latest reading."""


class Organiser(Role["Icrowd"]):
    receives = Envelope[None] | Upload
    keeps = Kept
    briefed = History

    def on_start(self) -> None:
        self.kept: Kept = self.ctx.durable
        self.mail: Mail[Offer, None] = Mail(self, lambda *_: None, self.kept.logs)
        if not self.kept.planned:
            self.kept.planned = True
            self.recruit(self.make_plan())

    def make_plan(self) -> Plan:
        from protocols.icrowd.study import predict

        protocol = self.protocol
        sizes = len(protocol.phones), protocol.slots, protocol.slot, protocol.timetable.day_length
        return solve(predict(self.ctx.briefing, *sizes), protocol.settings)

    def recruit(self, plan: Plan) -> None:
        by_tower, by_cycle = (plan.expected.mean(axis=axis).tolist() for axis in (0, 1))
        figures = plan.expected_coverage, plan.upper_bound, plan.assured_ratio, plan.goal_met
        self.ctx.observe(Planned(round(plan.cost * UNIT), *figures, by_tower, by_cycle))
        for user in plan.assigned.sum(axis=1).nonzero()[0].tolist():
            cycles = plan.assigned[user].nonzero()[0].tolist()
            offer = Offer(cycles, self.protocol.settings.pay(len(cycles)))
            self.ctx.observe(Offered(user + 1, offer))
            self.mail.send(user + 1, offer)

    def on_message(self, sender: int, message: Envelope[None] | Upload) -> None:
        if not isinstance(message, Upload):
            self.mail.receive(sender, message)
            return
        had, end = self.kept.received.get(sender, 0), message.first + len(message.readings)
        for number in range(max(had, message.first), end):
            self.ctx.observe(Arrived(sender, number))
        self.kept.received[sender] = max(had, end)
        self.ctx.send(sender, max(had, end))
