"""Every node in this process, on one SimPy clock."""

from typing import Any

from nodes.host import Host, Observation
from nodes.network import Network
from protocols.api import Protocol
from testbed.runtimes.base import Runtime, Surroundings


class Simulation(Runtime):
    def start(self, protocol: Protocol[Any, Any], surroundings: Surroundings) -> None:
        scenario = self.scenario
        nodes = range(scenario.phone_count + 1)
        self._host = host = Host(self.clock, scenario.run.seed, protocol, nodes)
        self.network = Network(
            self.clock,
            scenario.run.seed,
            scenario.accesses(),
            self.faults,
            lambda node: host.nodes[node].receive,
            log_messages=surroundings.log_messages,
        )
        for node in host.nodes.values():
            node.outlets = self.network.links_from(node.id)

    def advance(self, until: int) -> list[Observation]:
        self.clock.run(until)
        return self._host.take_observations()
