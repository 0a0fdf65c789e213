"""A phone or the platform: the SimPy process that runs a role, and the context that it acts by."""

import typing
from collections.abc import Callable, Mapping
from heapq import heappush
from operator import attrgetter
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from nodes.clock import SLOT, TIMER, Call, Clock, LeanProcess, RankedTimeout, Steps
from nodes.codec import MAX_PAYLOAD_BYTES, decoder, encode
from nodes.failure import failure, node_name
from nodes.streams import stream
from protocols.api import PLATFORM, Protocol, Role, Situation

if TYPE_CHECKING:
    from nodes.host import Host

Remains = tuple[bytes | None, int, int]
"""All that outlives a crash: the durable state, the count of restarts, and the last slot told."""


class Outlet(typing.Protocol):
    """The near end of a link."""

    def send(self, now: int, payload: bytes) -> object: ...


def first_situation(protocol: Protocol[Any, Any], node: int) -> Situation[Any, Any]:
    return Situation(protocol.settings, protocol.phones[node].settings if node else None)


class RoleTimer:
    """A role's timer. A crash forgets it, and a pause puts it off."""

    __slots__ = ("_action", "_node", "_role")

    def __init__(self, node: "Node", time: int, action: Callable[[], object]) -> None:
        self._node = node
        self._role = node.role
        self._action: Callable[[], object] | None = action
        self.set_for(time)

    def set_for(self, time: int) -> None:
        clock = self._node.clock
        heappush(clock.heap, (time, TIMER, next(clock.numbers), RoleTimer._ring, self))

    def cancel(self) -> None:
        self._action = None

    def __bool__(self) -> bool:
        return self._action is not None

    @staticmethod
    def _ring(call: Call) -> None:
        alarm = call[4]
        node = alarm._node
        if alarm._action is None or node.role is not alarm._role:
            return
        if node.situation.paused:
            node.overdue += (alarm,)
            return
        try:
            alarm._action()
        except Exception as error:
            raise failure(node_name(node.id), error) from error


class _Skewed(NamedTuple):
    clock: Clock
    skew: int

    @property
    def now(self) -> int:
        return self.clock.now + self.skew


class Node:
    """Implements `protocols.api.Context`. `role` is None while the node is down."""

    __slots__ = (
        "_decode", "_dial", "_host", "_last_slot", "_saved", "_skew", "_steady", "_streams",
        "_told", "briefing", "clock", "durable", "id", "outlets", "overdue", "restarts", "role",
        "situation",
    )  # fmt: skip

    def __init__(self, host: "Host", node: int) -> None:
        self.id = node
        self.clock = host.clock
        self._dial: Clock | _Skewed = host.clock
        self.outlets: Mapping[int, Outlet] = {}
        self.situation = self._told = first_situation(host.protocol, node)
        self.role: Role[Any] | None = None
        self.durable: Any = None
        self.briefing: Any = None
        self.overdue: tuple[RoleTimer, ...] = ()
        self.restarts = self._skew = 0
        self._host = host
        self._saved: bytes | None = None
        self._last_slot = -1
        self._steady = False
        LeanProcess(self.clock, self._live())

    @property
    def _kind(self) -> type[Role[Any]]:
        protocol = self._host.protocol
        return protocol.platform_role if self.id == PLATFORM else protocol.phone_role

    def _live(self) -> Steps:
        host = self._host
        yield host.start
        self.situate(self.situation)
        if self._kind.on_slot is Role.on_slot:
            return
        while True:
            yield host.next_slot
            slot = host.slot
            if self._skew:  # one slot of its own in each true one, so a jump cannot crowd them
                slot += -(-self._skew // host.protocol.slot)
                yield RankedTimeout(self.clock, slot * host.protocol.slot - self._skew, SLOT)
            if self._steady and slot > self._last_slot:
                self._last_slot = slot
                try:
                    self.role.on_slot(slot)  # type: ignore[union-attr]
                except Exception as error:
                    raise failure(node_name(self.id), error) from error

    def situate(self, situation: Situation[Any, Any]) -> None:
        """Crash, restart, pause or resume as `situation` requires; tell the role of the rest."""
        self.situation, self._skew, self._steady = situation, situation.skew, False
        self._dial = _Skewed(self.clock, self._skew) if self._skew else self.clock
        if not self._host.start.processed:
            return
        try:
            if situation.crashed:
                self._crash()
            elif not situation.paused:
                self._run(situation)
        except Exception as error:
            raise failure(node_name(self.id), error) from error

    def _crash(self) -> None:
        if self.role is not None:
            self._saved = encode(self.durable)
            self.role = self.durable = None
            self.overdue = ()
            self.restarts += 1

    def _run(self, situation: Situation[Any, Any]) -> None:
        told, self._told = self._told, situation
        self._steady = situation.present
        if self.role is None:
            protocol, kind = self._host.protocol, self._kind
            self._decode = decoder(kind.receives)
            self._streams: dict[str, Random] = {}
            self.durable = kind.keeps() if self._saved is None else decoder(kind.keeps)(self._saved)
            if (briefing := self._host.briefings.get(self.id)) is not None:
                self.briefing = decoder(kind.briefed)(briefing)
            self.role = kind(protocol, self)
            self.role.on_start()
        elif _for_the_role(told) != _for_the_role(situation):
            self.role.on_change()
        for alarm in self.overdue:
            alarm.set_for(self.clock.now)
        self.overdue = ()

    @property
    def remains(self) -> Remains:
        return self._saved, self.restarts, self._last_slot

    @remains.setter
    def remains(self, remains: Remains) -> None:
        self._saved, self.restarts, self._last_slot = remains

    def receive(self, sender: int, payload: bytes) -> None:
        """The network delivers nothing to a node that is down or paused."""
        try:
            decode = self._decode  # a call straight from a slot would be looked up as a method
            self.role.on_message(sender, decode(payload))  # type: ignore[union-attr]
        except Exception as error:
            raise failure(node_name(self.id), error) from error

    if TYPE_CHECKING:

        @property
        def now(self) -> int: ...
    else:
        now = property(attrgetter("_dial.now"))  # the same, without a Python call

    @property
    def position(self) -> tuple[float, float] | None:
        return self._host.position_of(self.id)

    def send(self, to: int, message: object) -> None:
        try:
            outlet = self.outlets[to]
        except KeyError:
            allowed = "PLATFORM" if self.id else f"phones 1 to {len(self.outlets)}"
            problem = f"{node_name(self.id)} can send only to {allowed}, not to {to!r}"
            raise ValueError(problem) from None
        payload = encode(message)
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise _too_large(payload)
        outlet.send(self.clock.now, payload)

    def set_timer(self, delay: float, action: Callable[[], object]) -> RoleTimer:
        if not delay >= 0:
            raise ValueError(f"a timer's delay must be 0 or more nanoseconds, not {delay}")
        return RoleTimer(self, self.clock.now + round(delay), action)

    def random(self, purpose: str) -> Random:
        """Each life has its own streams, since a new process could not resume the last one's."""
        if purpose not in self._streams:
            name = f"{purpose}/{self.restarts}" if self.restarts else purpose
            self._streams[purpose] = stream(self._host.seed, self.id, name)
        return self._streams[purpose]

    def observe(self, observation: object) -> None:
        payload = encode(observation)
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise _too_large(payload)
        self._host.observations.append((self.clock.now, self.id, payload))


def _for_the_role(situation: Situation[Any, Any]) -> object:
    return situation.present, situation.region, situation.settings, situation.phone_settings


def _too_large(payload: bytes) -> ValueError:
    size = f"{len(payload):,} bytes"
    return ValueError(f"that encodes to {size}; the limit is {MAX_PAYLOAD_BYTES:,}")
