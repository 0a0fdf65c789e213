"""Every node in this process, on one SimPy clock."""

from typing import TYPE_CHECKING, Any

from nodes.host import Host, Observation
from protocols.api import Protocol, Situation
from testbed.runtimes.base import RunContext, Runtime

if TYPE_CHECKING:
    from nodes.mobility.tracker import Positions


class Simulation(Runtime):
    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        scenario = self.scenario
        nodes = range(scenario.phone_count + 1)
        host = Host(self.clock, scenario.run.seed, protocol, nodes, context.briefings)
        self._host = host
        self.build_world(protocol, lambda node: host.nodes[node].receive, context)
        for node in host.nodes.values():
            node.outlets = self.network.links_from(node.id)

    def tell(self, node: int, situation: Situation[Any, Any]) -> None:
        self._host.nodes[node].situate(situation)

    def place(self, positions: "Positions") -> None:
        self._host.positions = positions

    def advance(self, until: int) -> list[Observation]:
        self.clock.run_to(until)
        return self._host.take_observations()
