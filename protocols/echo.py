"""The smallest protocol: phones send pings and the platform returns them. It probes a link."""

from typing import Annotated

from msgspec import Meta

from protocols.api import (
    PLATFORM,
    SECOND,
    Judge,
    Protocol,
    Role,
    Settings,
    Size,
    metric,
    phone_metric,
)

Ping = tuple[int, bytes]  # its number, and padding

PATIENCE_SLOTS = 100
"""A ping unanswered for this long is forgotten, so that a dead link costs no memory."""


class EchoSettings(Settings, frozen=True):
    per_slot: Annotated[int, Meta(ge=0, le=10_000)] = 1
    padding: Annotated[Size, Meta(le=1_000_000)] = 0


class EchoPhone(Role["Echo"]):
    """Observes the round trip of each ping that returns."""

    receives = Ping

    def on_start(self) -> None:
        self.per_slot = self.protocol.settings.per_slot
        self.sent_at: dict[int, int] = {}

    def on_slot(self, slot: int) -> None:
        ctx, per_slot = self.ctx, self.per_slot
        for number in range(slot * per_slot, (slot + 1) * per_slot):
            self.sent_at[number] = ctx.now
            self.sent_at.pop(number - PATIENCE_SLOTS * per_slot, None)
            ctx.send(PLATFORM, (number, self.protocol.padding))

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
        self.returned = [0] * (len(self.protocol.phones) + 1)
        self.waited = 0

    def on_observation(self, time: int, node: int, observation: int) -> None:
        self.returned[node] += 1
        self.waited += observation

    @metric(plot="Share answered")
    def answered(self) -> float | None:
        """Share of pings that came back."""
        due = len(self.protocol.phones) * self.protocol.settings.per_slot * (self.slot + 1)
        return sum(self.returned) / due if due else None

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

    def prepare(self) -> None:
        self.padding = bytes(self.settings.padding)


PROTOCOL = Echo
