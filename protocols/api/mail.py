"""Channels that outlive crashes, ready made."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from protocols.api.roles import Role
from protocols.piggyback import LONGEST_BACK_OFF, Channel, Envelope, Log

Out = TypeVar("Out")
In = TypeVar("In")


class Mail(Generic[Out, In]):
    """A role's channels, one for each peer. `on_entry(peer, entry)` gets each once and in order.

    That holds across crashes, provided that `logs` is part of `ctx.durable`. Make it in `on_start`;
    it then resumes what a crash cut short. Retries back off to at least a slot.
    """

    def __init__(
        self,
        role: Role[Any],
        on_entry: Callable[[int, In], object],
        logs: dict[int, Log[Out]],
        *,
        keep: int | None = None,
    ) -> None:
        self._role = role
        self._on_entry = on_entry
        self._logs = logs
        self._keep = keep
        self._channels: dict[int, Channel[Out, In]] = {}
        for peer in logs:
            self.channel(peer).flush()

    def send(self, peer: int, entry: Out) -> None:
        """Log `entry`, and see that it arrives. Sent from `on_entry`, it rides on the answer."""
        channel = self._channels.get(peer) or self.channel(peer)
        channel.append(entry)
        channel.flush()

    def receive(self, sender: int, envelope: Envelope[In]) -> None:
        (self._channels.get(sender) or self.channel(sender)).receive(envelope)

    def channel(self, peer: int) -> Channel[Out, In]:
        if peer not in self._channels:
            ctx, protocol = self._role.ctx, self._role.protocol
            timeout = protocol.phones[ctx.id or peer].timeout
            self._channels[peer] = Channel(
                ctx, peer, partial(self._on_entry, peer), timeout=timeout,
                longest_wait=max(LONGEST_BACK_OFF * timeout, protocol.slot), keep=self._keep,
                log=self._logs.setdefault(peer, Log()),
            )  # fmt: skip
        return self._channels[peer]
