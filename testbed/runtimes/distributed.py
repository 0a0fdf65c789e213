"""What `procs` and `realtime` share: nodes live in other processes, and links in this one.

With the links here, a phone in another language has only its protocol to implement.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from nodes.host import Observation
from nodes.radio import Radio, RadioProfile
from protocols.api import Protocol, Situation
from testbed.errors import InputError
from testbed.plugins import source_digest
from testbed.runtimes import wire
from testbed.runtimes.base import Runtime, Surroundings
from testbed.runtimes.children import reserve_descriptors
from testbed.runtimes.crew import Crew
from testbed.runtimes.deployment import Deployment
from testbed.runtimes.hub import Hub
from testbed.runtimes.member import Member
from testbed.scenario.model import Scenario
from testbed.scenario.plain import to_builtins

if TYPE_CHECKING:
    from nodes.terrain import Positions


class Distributed(Runtime):
    new_radio: Callable[[RadioProfile], Radio] = Radio

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        super().__init__(scenario, deployment)
        self.observations: list[Observation] = []
        self._startup_seconds: float | None = None
        self._crew: Crew | None = None
        self._welcome = _welcome(scenario, deployment)
        self._resources = ExitStack()
        reserve_descriptors(len(deployment.local))
        self._hub = Hub(deployment)
        self._resources.callback(self._hub.close)

    def start(self, protocol: Protocol[Any, Any], surroundings: Surroundings) -> None:
        began, scenario = time.perf_counter(), self.scenario
        logs = surroundings.logs or Path(self._resources.enter_context(TemporaryDirectory()))
        logs.mkdir(exist_ok=True)
        self._crew = self.crew = Crew(
            self._hub, self.deployment, protocol, self._welcome, surroundings
        )
        self.crew.assemble(scenario.protocol_name, logs)
        self.hosts = {node: member for member in self.crew.members for node in member.nodes}
        self.build_world(
            protocol,
            lambda node: partial(self._deliver, self.hosts[node], node),
            surroundings,
            self.new_radio,
        )
        self._rows = {m: sorted(node - 1 for node in m.nodes if node) for m in self.crew.members}
        self._startup_seconds = round(time.perf_counter() - began, 6)

    def _deliver(self, member: Member, receiver: int, sender: int, payload: bytes) -> None:
        member.post((self.clock.now, sender, receiver, payload))

    def tell(self, node: int, situation: Situation[Any, Any]) -> None:
        self.hosts[node].tell(self.clock.now, node, situation)

    def place(self, positions: "Positions") -> None:
        for member, rows in self._rows.items():
            if rows:
                member.place(self.clock.now, positions[rows].tolist())

    def those_due(self, until: int) -> list[Member]:
        """The idle members with work before `until`."""
        return [m for m in self.crew.members if m.due < until and m.is_idle]

    def observed_before(self, until: int) -> list[Observation]:
        """Later observations are kept for a later slot."""
        observations = self.observations
        self.observations = [item for item in observations if item[0] >= until]
        return [item for item in observations if item[0] < until]

    def add_to(self, summary: dict[str, Any]) -> None:
        crew = self._crew
        summary["processes"] = len(crew.members) if crew else 0
        summary["coordination"] = {
            "startup_seconds": self._startup_seconds,
            "steps": crew.steps if crew else 0,
            "refused": dict(crew.refused) if crew else {},
        }

    def close(self, error: str | None = None) -> None:
        with self._resources:
            if self._crew is not None and self._hub.is_open:
                self._crew.dismiss(error)


def _welcome(scenario: Scenario, deployment: Deployment) -> wire.Welcome:
    """Each member gets its own `nodes`. A file's folder is nobody else's business."""
    welcome = wire.Welcome(
        version=wire.VERSION,
        nodes=list(range(scenario.phone_count + 1)),
        mode=deployment.mode,
        seed=scenario.run.seed,
        slots=scenario.run.slots,
        slot=scenario.run.slot,
        protocol=Path(scenario.protocol_name).name,
        source_digest=source_digest(scenario.protocol_name),
        regions=scenario.region_names,
        settings=to_builtins(scenario.settings),
        phones=to_builtins(list(scenario.phones().values())),
        area=scenario.area,
    )
    try:
        next(wire.encode(welcome))
    except wire.Refusal as error:
        raise InputError(f"the phones' settings are too large for one frame: {error}") from None
    return welcome
