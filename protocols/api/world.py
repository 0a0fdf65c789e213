"""What a protocol may consult before a run, and what it then tells each node."""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING

from protocols.api.files import Files

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Survey:
    """What the protocol's files say about the size of a run."""

    count: int | None = None
    """The phones that there is data for: the default, and the most."""
    slots: int | None = None
    """The default."""


@dataclass(frozen=True)
class Briefings:
    """What each starts with. A node's is encoded like a message, and is its `ctx.briefing`."""

    platform: object = None
    phones: Mapping[int, object] = field(default_factory=dict)
    judge: object = None


class World(typing.Protocol):
    @property
    def files(self) -> Files: ...

    def random(self, node: int, purpose: str) -> Random:
        """The stream that `ctx.random(purpose)` gives that node in its first life."""

    def positions(self, times: Sequence[int]) -> "NDArray[np.float64]":
        """Where the phones will be: x and y, by phone (from 1) and by time. NaN is off the map."""

    def past_positions(self, times: Sequence[int], count: int) -> "NDArray[np.float64]":
        """The same for `count` other journeys to learn from, none of them a phone's own.

        They are new draws of the phones' mobility models; and of a trace, the stays that no phone
        replays, each from time 0. So with only traces there can be fewer, or none.
        """
