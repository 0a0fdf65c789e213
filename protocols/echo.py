"""The smallest protocol: phones send pings and the platform returns them. It probes a link."""

from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from protocols.api import (
    PLATFORM,
    SECOND,
    Judge,
    Protocol,
    Role,
    Settings,
    Situation,
    Size,
    metric,
    phone_metric,
)

Ping = tuple[int, bytes]  # its number, and padding

PATIENCE_SLOTS = 100
"""A ping unanswered for this long is forgotten, so that a dead link costs no memory."""

_zeros = lru_cache(maxsize=8)(bytes)  # one copy for all phones


class EchoSettings(Settings, frozen=True):
    per_slot: Annotated[int, Meta(ge=0, le=10_000)] = 1
    padding: Annotated[Size, Meta(le=1_000_000)] = 0


class EchoPhone(Role["Echo"]):
    """Observes the round trip of each ping that returns."""

    receives = Ping

    def on_start(self) -> None:
        self.number = self.ctx.restarts << 32
        self.sent_at: dict[int, int] = {}
        self.on_change()

    def on_change(self) -> None:
        settings = self.ctx.situation.settings
        self.per_slot, self.padding = settings.per_slot, _zeros(settings.padding)

    def on_slot(self, slot: int) -> None:
        ctx, per_slot = self.ctx, self.per_slot
        number, sent_at = self.number, self.sent_at
        self.number = end = number + per_slot
        while number < end:
            if sent_at:
                sent_at.pop(number - PATIENCE_SLOTS * per_slot, None)
            sent_at[number] = ctx.now
            ctx.send(PLATFORM, (number, self.padding))
            number += 1

    def on_message(self, sender: int, message: Ping) -> None:
        sent_at = self.sent_at.pop(message[0], None)
        if sent_at is not None:
            self.ctx.observe(self.ctx.now - sent_at)


class EchoPlatform(Role["Echo"]):
    receives = Ping
    only_answers = True

    def on_message(self, sender: int, message: Ping) -> None:
        self.ctx.send(sender, message)


class EchoJudge(Judge["Echo"]):
    receives = int

    def on_start(self) -> None:
        nodes = len(self.protocol.phones) + 1
        self.returned = [0] * nodes
        self.last_answered = [-1] * nodes
        self.waited = self.due = 0
        self.loads = [self.protocol.settings.per_slot] * nodes
        self.load = sum(self.loads[1:])

    def on_observation(self, time: int, node: int, observation: int) -> None:
        self.returned[node] += 1
        self.last_answered[node] = self.slot
        self.waited += observation

    def on_change(self, time: int, node: int, situation: Situation[EchoSettings, Settings]) -> None:
        if node != PLATFORM:
            rise = situation.settings.per_slot * situation.present - self.loads[node]
            self.loads[node] += rise
            self.load += rise
            if time % self.protocol.slot:  # this slot's pings have gone already
                self.due -= rise

    def on_slot_end(self) -> None:
        self.due += self.load

    def is_well(self, phone: int) -> bool:
        return self.last_answered[phone] == self.slot

    @metric(plot="Share answered")
    def answered(self) -> float | None:
        """Share of the pings due that came back."""
        return sum(self.returned) / self.due if self.due else None

    @metric(plot="Round trip, s")
    def round_trip_seconds(self) -> float | None:
        """Mean round trip of the pings that came back."""
        return self.waited / sum(self.returned) / SECOND if self.waited else None

    @phone_metric(worst="lowest")
    def answers(self, phone: int) -> int:
        """Pings that came back."""
        return self.returned[phone]


class Echo(Protocol[EchoSettings, Settings]):
    settings_type = EchoSettings
    phone_role = EchoPhone
    platform_role = EchoPlatform
    judge = EchoJudge
    workload = ("per_slot", "padding")


PROTOCOL = Echo
