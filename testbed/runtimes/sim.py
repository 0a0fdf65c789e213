"""Every node in this process, on one SimPy clock."""

from typing import Any

from nodes.clock import Clock
from nodes.host import Host, Observation
from nodes.network import Network
from protocols.api import Protocol
from testbed.scenario.model import Scenario


class Simulation:
    def __init__(
        self, scenario: Scenario, protocol: Protocol[Any, Any], *, log_messages: bool
    ) -> None:
        self._clock = clock = Clock()
        seed = scenario.run.seed
        self._host = host = Host(clock, seed, protocol, range(scenario.phone_count + 1))
        self.faults = scenario.faults()
        self.network = Network(
            clock,
            seed,
            scenario.accesses(),
            self.faults,
            lambda node: host.nodes[node].receive,
            log_messages=log_messages,
        )
        for node in host.nodes.values():
            node.outlets = self.network.links_from(node.id)

    def advance(self, until: int) -> list[Observation]:
        """Run all that happens before `until`."""
        self._clock.run(until)
        return self._host.take_observations()
