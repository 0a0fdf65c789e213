"""Setting up a run: what a protocol can look up beforehand, and each node's initial data."""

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
    """The size of a run, as `Protocol.survey` finds it from the input files."""

    count: int | None = None
    """How many phones there is data for: both the default number of phones and the maximum."""
    slots: int | None = None
    """The default number of slots."""


@dataclass(frozen=True)
class Briefings:
    """Initial data for the nodes and the judge. A node's is encoded like a message."""

    platform: object = None
    phones: Mapping[int, object] = field(default_factory=dict)
    judge: object = None


class World(typing.Protocol):
    @property
    def files(self) -> Files: ...

    def random(self, node: int, purpose: str) -> Random:
        """The stream that `ctx.random(purpose)` gives that node until its first restart."""

    def positions(self, times: Sequence[int]) -> "NDArray[np.float64]":
        """The phones' future positions, as [phone - 1, time, x or y]. NaN means off the map."""

    def past_positions(self, times: Sequence[int], count: int) -> "NDArray[np.float64]":
        """Like `positions`, for `count` other trajectories that a predictor can train on.

        They are new draws from the phones' mobility models, or the parts of a trace that no phone
        replays, each shifted to time 0. So with only traces there can be fewer than `count`, or
        none.
        """
