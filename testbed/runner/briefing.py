"""Asks the protocol for each node's initial data, given the seed, the map and the user's files."""

from collections.abc import Mapping, Sequence
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from nodes.codec import encode
from nodes.failure import failure
from nodes.streams import stream
from protocols.api import PLATFORM, Protocol
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from nodes.mobility.models import Model
    from nodes.mobility.tracker import Geography


class Briefed(NamedTuple):
    nodes: Mapping[int, bytes]
    judge: object


def brief(scenario: Scenario, protocol: Protocol[Any, Any]) -> Briefed:
    try:
        given = protocol.brief(_World(scenario))
        each = {PLATFORM: given.platform, **given.phones}
        return Briefed({n: encode(own) for n, own in each.items() if own is not None}, given.judge)
    except Exception as error:
        raise failure(f"briefing {scenario.protocol_name}", error) from error


class _World:
    """Implements `protocols.api.World`."""

    def __init__(self, scenario: Scenario) -> None:
        self.files = scenario.files
        self._seed = scenario.run.seed
        self._geography = scenario.geography

    def random(self, node: int, purpose: str) -> Random:
        return stream(self._seed, node, purpose)

    def positions(self, times: Sequence[int]) -> "NDArray[np.float64]":
        return self._follow(self._map().groups, "mobility", times)

    def past_positions(self, times: Sequence[int], count: int) -> "NDArray[np.float64]":
        return self._follow(self._map().past(count), "past mobility", times)

    def _map(self) -> "Geography":
        if self._geography is None:
            raise ValueError("the scenario has no map, so phones have no positions")
        return self._geography

    def _follow(
        self, groups: "Sequence[tuple[range, Model]]", purpose: str, times: Sequence[int]
    ) -> "NDArray[np.float64]":
        import numpy as np

        from nodes.mobility.models import PositionTable

        if list(times) != sorted(times):
            raise ValueError("the times must be in order")
        crowd = PositionTable(self._seed, groups, purpose)
        return np.stack([crowd.at(time) for time in times], axis=1)
