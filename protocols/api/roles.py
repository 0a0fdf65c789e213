"""Roles, and the context through which they act."""

import typing
from collections.abc import Callable
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

PLATFORM = 0
"""The platform's id. Phones are 1, 2, ..."""

P = TypeVar("P")
S = TypeVar("S")
PS = TypeVar("PS")


class Situation(Struct, Generic[S, PS], frozen=True):
    """What faults and movement have made of a node. The last three are meant for the judge."""

    settings: S
    """The keys of `[protocol]`, with any `change` in force for this node."""
    phone_settings: PS | None
    present: bool = True
    """False for a phone that has left. It is told of no slots, but can still send and receive."""
    region: str | None = None
    """Of the map's regions, the one that the phone is in."""
    crashed: bool = False
    paused: bool = False
    skew: int = 0


class Timer(typing.Protocol):
    def cancel(self) -> None:
        """Stop the timer. Harmless if it has already fired."""


class Context(typing.Protocol):
    """A role's only way to reach the world, and the same in every runtime."""

    id: int
    situation: Situation[Any, Any]
    durable: Any
    """An instance of the role's `keeps`: all that survives a crash. Change it in place."""
    restarts: int
    briefing: Any
    """What `Protocol.brief` gave this node, as the role's `briefed`; or None."""

    @property
    def now(self) -> int:
        """Nanoseconds since the run began, by this node's clock."""

    @property
    def position(self) -> tuple[float, float] | None:
        """Metres east and north, as the slot began; None if there is no map, or it is off it."""

    def send(self, to: int, message: object) -> None:
        """Encode `message` as MessagePack and hand it to the link, which may lose it.

        Phones send to `PLATFORM`, and the platform to phones.
        """

    def set_timer(self, delay: float, action: Callable[[], object]) -> Timer:
        """Call `action` once, `delay` nanoseconds from now."""

    def random(self, purpose: str) -> Random:
        """This node's stream for `purpose`. Draws from one stream never move another."""

    def observe(self, observation: object) -> None:
        """Tell the judge what really happened. It costs nothing and no node sees it."""


class Role(Generic[P]):
    """A phone's or the platform's state machine. Override the `on_` methods that you need.

    At one instant a node is told first of messages (by sender, then in the order sent), then of
    timers (in the order set), then of the slot.
    """

    receives: ClassVar[Any] = Any
    """The type into which messages are decoded: anything that msgspec supports."""

    keeps: ClassVar[Any] = dict
    """The type of `ctx.durable`. It is made with no arguments, and saved as MessagePack."""

    briefed: ClassVar[Any] = Any
    """The type into which `ctx.briefing` is decoded."""

    only_answers: ClassVar[bool] = False
    """A platform's promise to send only from `on_message`, and only to that message's sender.

    It changes no result, but lets phones in separate processes run ahead between their messages.
    """

    def __init__(self, protocol: P, ctx: Context) -> None:
        self.protocol = protocol
        self.ctx = ctx

    def on_start(self) -> None:
        """The node starts, or restarts after a crash as a new object. Set up its state here."""

    def on_slot(self, slot: int) -> None:
        """A slot begins. The first is 0. None comes twice, but faults can make it miss some."""

    def on_change(self) -> None:
        """`ctx.situation` has new settings, presence or region."""

    def on_message(self, sender: int, message: Any) -> None:
        """A message has arrived."""
