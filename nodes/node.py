"""A phone or the platform: the SimPy process that runs a role, and the context that it acts by."""

import typing
from collections.abc import Callable, Mapping
from operator import attrgetter
from random import Random
from typing import TYPE_CHECKING, Any

from simpy import Event

from nodes.clock import TIMER, Moment, Steps
from nodes.codec import MOST_PAYLOAD_BYTES, decoder, encode
from nodes.failure import failure, node_name
from nodes.streams import stream
from protocols.api import PLATFORM, Role

if TYPE_CHECKING:
    from nodes.host import Host


class Outlet(typing.Protocol):
    """The near end of a link."""

    def send(self, now: int, payload: bytes) -> object: ...


class Alarm(Moment):
    """A role's timer."""

    def __init__(self, node: "Node", time: int, action: Callable[[], object]) -> None:
        super().__init__(node.clock, time, TIMER)
        self.callbacks.append(self._ring)
        self._node = node.id
        self._action = action

    def cancel(self) -> None:
        self.callbacks = []

    def _ring(self, _: Event) -> None:
        try:
            self._action()
        except Exception as error:
            raise failure(node_name(self._node), error) from error


class Node:
    """Implements `protocols.api.Context`."""

    __slots__ = ("_decode", "_host", "_role", "_streams", "clock", "id", "outlets")

    def __init__(self, host: "Host", node: int) -> None:
        self.id = node
        self.clock = host.clock
        self.outlets: Mapping[int, Outlet] = {}
        self._host = host
        self._streams: dict[str, Random] = {}
        self.clock.process(self._live())

    def _live(self) -> Steps:
        host, protocol = self._host, self._host.protocol
        kind = protocol.platform_role if self.id == PLATFORM else protocol.phone_role
        yield host.start
        try:
            self._decode = decoder(kind.receives)
            self._role: Role[Any] = kind(protocol, self)
            self._role.on_start()
            while True:
                yield host.next_slot
                self._role.on_slot(host.slot)
        except Exception as error:
            raise failure(node_name(self.id), error) from error

    def receive(self, sender: int, payload: bytes) -> None:
        try:
            self._role.on_message(sender, self._decode(payload))
        except Exception as error:
            raise failure(node_name(self.id), error) from error

    if TYPE_CHECKING:

        @property
        def now(self) -> int: ...

    else:
        now = property(attrgetter("clock._now"))  # without a Python call

    def send(self, to: int, message: object) -> None:
        outlet = self.outlets.get(to)
        if outlet is None:
            allowed = "PLATFORM" if self.id else f"phones 1 to {len(self.outlets)}"
            raise ValueError(f"{node_name(self.id)} can send only to {allowed}, not to {to!r}")
        payload = encode(message)
        if len(payload) > MOST_PAYLOAD_BYTES:
            raise _too_large(payload)
        outlet.send(self.clock.now, payload)

    def set_timer(self, delay: float, action: Callable[[], object]) -> Alarm:
        if not delay >= 0:
            raise ValueError(f"a timer's delay must be 0 or more nanoseconds, not {delay}")
        return Alarm(self, self.clock.now + round(delay), action)

    def random(self, purpose: str) -> Random:
        if purpose not in self._streams:
            self._streams[purpose] = stream(self._host.seed, self.id, purpose)
        return self._streams[purpose]

    def observe(self, observation: object) -> None:
        payload = encode(observation)
        if len(payload) > MOST_PAYLOAD_BYTES:
            raise _too_large(payload)
        self._host.observations.append((self.clock.now, self.id, payload))


def _too_large(payload: bytes) -> ValueError:
    return ValueError(
        f"that encodes to {len(payload):,} bytes; the limit is {MOST_PAYLOAD_BYTES:,}"
    )
