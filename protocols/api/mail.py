"""`Mail`: reliable, ordered delivery to each peer, across crashes."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from protocols.api.piggyback import BACKOFF_LIMIT, Channel, Envelope, Log
from protocols.api.roles import Role

Out = TypeVar("Out")
In = TypeVar("In")


class Mail(Generic[Out, In]):
    """Keeps a `Channel` to each peer. `on_entry(peer, entry)` gets each entry once, in order.

    That holds across crashes if `logs` is part of `ctx.durable`. Create it in `on_start`, where it
    resends what a crash left unacknowledged. The wait between retries can grow to at least a slot.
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
        """Send `entry` reliably. If called from `on_entry`, it is piggybacked on the answer."""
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
                longest_wait=max(BACKOFF_LIMIT * timeout, protocol.slot), keep=self._keep,
                log=self._logs.setdefault(peer, Log()),
            )  # fmt: skip
        return self._channels[peer]
