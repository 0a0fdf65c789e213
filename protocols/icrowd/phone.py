"""The phone: wait for an offer, then sense and upload during calls."""

import struct
from typing import TYPE_CHECKING

from msgspec import Struct

from protocols.api import MILLISECOND, PLATFORM, Envelope, Log, Mail, Role, Timer
from protocols.icrowd.messages import CALL_FORMAT, Offer, Recruited, Rode, Sensed, Upload

if TYPE_CHECKING:
    from protocols.icrowd import Icrowd  # noqa: F401

MOST_WAITING = 1000


class Kept(Struct):
    logs: dict[int, Log[None]] = {}
    cycles: list[int] = []
    waiting: list[tuple[int, int]] = []
    first: int = 0
    """The number of `waiting[0]`."""
    sensed: list[tuple[int, int]] = []
    """The readings of the latest cycle, so that no tower gets two."""
    last_call: int = -1
    """Of the briefing's calls, the latest that has come."""


class Participant(Role["Icrowd"]):
    receives = Envelope[Offer] | int
    keeps = Kept
    briefed = bytes

    def on_start(self) -> None:
        self.kept: Kept = self.ctx.durable
        self.mail: Mail[None, Offer] = Mail(self, self.on_offer, self.kept.logs)
        self.retry: Timer | None = None
        self.hangs_up = 0
        if self.kept.cycles:
            self.take_part()

    def on_message(self, sender: int, message: Envelope[Offer] | int) -> None:
        kept = self.kept
        if isinstance(message, int):
            del kept.waiting[: max(message - kept.first, 0)]
            kept.first = max(kept.first, message)
        elif self.ctx.situation.present:  # else the offer comes again, and may find it back
            self.mail.receive(sender, message)

    def on_offer(self, sender: int, offer: Offer) -> None:
        self.kept.cycles = offer.cycles
        self.ctx.observe(Recruited(offer))
        self.take_part()

    @property
    def true_time(self) -> int:
        """A person calls when they do, whatever the phone's clock says."""
        return self.ctx.now - self.ctx.situation.skew

    def take_part(self) -> None:
        self.cycles = set(self.kept.cycles)
        self.calls = list(struct.iter_unpack(CALL_FORMAT, self.ctx.briefing))
        self.await_call()

    def await_call(self) -> None:
        if self.kept.last_call + 1 < len(self.calls):
            _, begins, _ = self.calls[self.kept.last_call + 1]
            self.ctx.set_timer(max(begins - self.true_time, 0), self.on_call)

    def on_call(self) -> None:
        """A call that ended while the phone was down, paused or not yet recruited is missed."""
        self.kept.last_call += 1
        _, begins, tower = self.calls[self.kept.last_call]
        ends = begins + self.protocol.settings.call_length
        if self.true_time < ends and self.ctx.situation.present:
            self.sense(tower)
            if self.kept.waiting:
                if self.true_time >= self.hangs_up:
                    self.ctx.observe(Rode())
                self.hangs_up = ends
                self.upload(
                    max(2 * self.protocol.phones[self.ctx.id].round_trip, 200 * MILLISECOND)
                )
        self.await_call()

    def sense(self, tower: int) -> None:
        kept, own = self.kept, self.ctx.situation.phone_settings
        cycle = self.ctx.now // self.protocol.slot
        assert own is not None
        if cycle not in self.cycles or (cycle, tower) in kept.sensed:
            return
        if own.compliance < 1 and self.ctx.random("compliance").random() >= own.compliance:
            return
        self.ctx.observe(Sensed(kept.first + len(kept.waiting), tower))
        kept.sensed = [*(other for other in kept.sensed if other[0] == cycle), (cycle, tower)]
        kept.waiting.append((cycle, tower))
        if len(kept.waiting) > MOST_WAITING:
            del kept.waiting[0]
            kept.first += 1

    def upload(self, wait: int) -> None:
        """Try, with back-off, while the call lasts. What is left rides on the next one."""
        if self.retry is not None:
            self.retry.cancel()
        if self.kept.waiting and self.true_time < self.hangs_up and self.ctx.situation.present:
            self.ctx.send(PLATFORM, Upload(self.kept.first, self.kept.waiting))
            self.retry = self.ctx.set_timer(wait, lambda: self.upload(2 * wait))
