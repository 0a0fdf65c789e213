"""Asks the protocol for each node's initial data, given the seed, the map and the user's files."""

from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from nodes.codec import encode
from nodes.failure import USER_ERRORS, failure
from nodes.streams import stream
from protocols.api import PLATFORM, Files, Protocol
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from nodes.mobility.models import Model
    from nodes.mobility.tracker import Geography


def brief(scenario: Scenario, protocol: Protocol[Any, Any]) -> tuple[dict[int, bytes], object]:
    """Returns each node's briefing, encoded, and the judge's."""
    world = _World(scenario.files, scenario.run.seed, scenario.geography)
    try:
        given = protocol.brief(world)
        each = {PLATFORM: given.platform, **given.phones}
        return {n: encode(own) for n, own in each.items() if own is not None}, given.judge
    except USER_ERRORS as error:
        raise failure(f"briefing {scenario.protocol_name}", error) from error


class _World(NamedTuple):
    """Implements `protocols.api.World`."""

    files: Files
    seed: int
    geography: "Geography | None"

    def random(self, node: int, purpose: str) -> Random:
        return stream(self.seed, node, purpose)

    def positions(self, times: Sequence[int]) -> "NDArray[np.float64]":
        return self._follow(self._map().groups, "mobility", times)

    def past_positions(self, times: Sequence[int], count: int) -> "NDArray[np.float64]":
        return self._follow(self._map().past(count), "past mobility", times)

    def _map(self) -> "Geography":
        if self.geography is None:
            raise ValueError("the scenario has no map, so phones have no positions")
        return self.geography

    def _follow(
        self, groups: "Sequence[tuple[range, Model]]", purpose: str, times: Sequence[int]
    ) -> "NDArray[np.float64]":
        import numpy as np

        from nodes.mobility.models import PositionTable

        if list(times) != sorted(times):
            raise ValueError("the times must be in order")
        table = PositionTable(self.seed, groups, purpose)
        return np.stack([table.at(time) for time in times], axis=1)
