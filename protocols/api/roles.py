"""Roles, and the context through which they act."""

import typing
from collections.abc import Callable
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

PLATFORM = 0
"""The platform's id. Phones are 1, 2, ..."""

P = TypeVar("P")


class Timer(typing.Protocol):
    def cancel(self) -> None:
        """Stop the timer. Harmless if it has already fired."""


class Context(typing.Protocol):
    """A role's only way to reach the world, and the same in every runtime."""

    id: int

    @property
    def now(self) -> int:
        """Nanoseconds since the run began."""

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

    only_answers: ClassVar[bool] = False
    """A platform's promise to send only from `on_message`, and only to that message's sender.

    It changes no result, but lets phones in separate processes run ahead between their messages.
    """

    def __init__(self, protocol: P, ctx: Context) -> None:
        self.protocol = protocol
        self.ctx = ctx

    def on_start(self) -> None:
        """The node starts. Set up its state here."""

    def on_slot(self, slot: int) -> None:
        """A slot begins. The first is 0."""

    def on_message(self, sender: int, message: Any) -> None:
        """A message has arrived."""
