"""The phone: wait for an offer, then sense and upload during calls."""

import struct
from functools import cached_property, partial
from typing import TYPE_CHECKING

from msgspec import Struct, field

from protocols.api import PLATFORM, Channel, Envelope, Log, Role
from protocols.icrowd.messages import CALL_FORMAT, Offer, Reading, Recruited, Rode, Sensed

if TYPE_CHECKING:
    from protocols.icrowd import Icrowd  # noqa: F401

MAX_WAITING = 1000


class Kept(Struct):
    log: Log[Reading] = field(default_factory=Log)
    cycles: list[int] = []
    taken: int = 0
    sensed: list[tuple[int, int]] = []
    """The readings of the latest cycle, so that no tower gets two."""
    last_call: int = -1
    """Of the briefing's calls, the latest that has come."""


class Participant(Role["Icrowd"]):
    receives = Envelope[Offer]
    keeps = Kept
    briefed = bytes

    def on_start(self) -> None:
        self.kept: Kept = self.ctx.durable
        self.hangs_up = 0
        if self.kept.cycles:
            self.take_part()

    @cached_property
    def channel(self) -> Channel[Reading, Offer]:
        """Not by `Mail`, which would send on a restart, call or no call."""
        timeout = self.protocol.phones[self.ctx.id].timeout
        return Channel(
            self.ctx, PLATFORM, self.on_offer, timeout=timeout, keep=MAX_WAITING, log=self.kept.log
        )

    def on_message(self, sender: int, message: Envelope[Offer]) -> None:
        if self.ctx.situation.present:  # else the offer comes again, and may find it back
            self.channel.receive(message)

    def on_change(self) -> None:
        if self.kept.cycles and not self.ctx.situation.present:
            self.channel.rest()

    def on_offer(self, offer: Offer) -> None:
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
            if self.kept.log.entries:
                if self.true_time >= self.hangs_up:
                    self.ctx.observe(Rode())
                self.hangs_up = ends
                self.channel.exchange()
                self.ctx.set_timer(ends - self.true_time, partial(self.hang_up, ends))
        self.await_call()

    def sense(self, tower: int) -> None:
        kept, own = self.kept, self.ctx.situation.phone_settings
        cycle = self.ctx.now // self.protocol.slot
        assert own is not None
        if cycle not in self.cycles or (cycle, tower) in kept.sensed:
            return
        if own.compliance < 1 and self.ctx.random("compliance").random() >= own.compliance:
            return
        self.ctx.observe(Sensed(kept.taken, tower))
        kept.sensed = [*(other for other in kept.sensed if other[0] == cycle), (cycle, tower)]
        self.channel.append(Reading(kept.taken, cycle, tower))
        kept.taken += 1

    def hang_up(self, ends: int) -> None:
        """What is still unconfirmed rides on the next call."""
        if ends == self.hangs_up:
            self.channel.rest()
