"""`sim`: every node in this process, on one SimPy clock."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from nodes.host import Host, Observation
from nodes.node import Node
from protocols.api import Protocol, Situation
from testbed.runtimes.base import RunContext, Runtime

if TYPE_CHECKING:
    from nodes.mobility.tracker import Positions


class SingleProcess(Runtime):
    _nodes: Sequence[Node] = ()

    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        self._host = host = Host(self.clock, self.spec.seed, protocol, context.briefings)
        self._nodes = [Node(host, node) for node in range(len(protocol.phones) + 1)]
        self.build_network(protocol, lambda node: self._nodes[node].deliver, context)
        for node in self._nodes:
            node.links = self.network.links_from(node.id)

    def set_situation(self, node: int, situation: Situation[Any, Any]) -> None:
        self._nodes[node].set_situation(situation)

    def set_positions(self, positions: "Positions") -> None:
        self._host.positions = positions

    def advance(self, until: int) -> list[Observation]:
        self.clock.run_to(until)
        return self._host.take_observations()

    def close(self, error: str | None = None) -> None:
        for node in self._nodes:
            node.end_processes()
