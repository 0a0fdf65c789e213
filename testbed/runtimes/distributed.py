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
from nodes.network.radio import Radio, RadioProfile
from protocols.api import Protocol, Situation
from testbed.errors import InputError
from testbed.runtimes.base import RunContext, Runtime
from testbed.runtimes.coordinator.handle import WorkerHandle
from testbed.runtimes.coordinator.launcher import reserve_descriptors
from testbed.runtimes.coordinator.pool import WorkerPool
from testbed.runtimes.deployment import Deployment
from testbed.runtimes.transport import frames
from testbed.runtimes.transport.router import RouterSocket
from testbed.scenario.model import Scenario
from testbed.scenario.plugins import source_digest
from testbed.scenario.serialize import to_builtins

if TYPE_CHECKING:
    from nodes.mobility.tracker import Positions


class Distributed(Runtime):
    new_radio: Callable[[RadioProfile], Radio] = Radio

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        super().__init__(scenario, deployment)
        self.observations: list[Observation] = []
        self._startup_seconds: float | None = None
        self._pool: WorkerPool | None = None
        self._welcome = _welcome(scenario, deployment)
        self._resources = ExitStack()
        reserve_descriptors(len(deployment.local))
        self._router = RouterSocket(deployment)
        self._resources.callback(self._router.close)

    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        began, scenario = time.perf_counter(), self.scenario
        logs = context.logs or Path(self._resources.enter_context(TemporaryDirectory()))
        logs.mkdir(exist_ok=True)
        self._pool = self.pool = WorkerPool(
            self._router, self.deployment, protocol, self._welcome, context
        )
        self.pool.assemble(scenario.protocol_name, logs)
        self.hosts = {node: member for member in self.pool.members for node in member.nodes}
        self.build_world(
            protocol,
            lambda node: partial(self._deliver, self.hosts[node], node),
            context,
            self.new_radio,
        )
        self._rows = {m: sorted(node - 1 for node in m.nodes if node) for m in self.pool.members}
        self._startup_seconds = round(time.perf_counter() - began, 6)

    def _deliver(self, member: WorkerHandle, receiver: int, sender: int, payload: bytes) -> None:
        member.post((self.clock.now, sender, receiver, payload))

    def tell(self, node: int, situation: Situation[Any, Any]) -> None:
        self.hosts[node].tell(self.clock.now, node, situation)

    def place(self, positions: "Positions") -> None:
        for member, rows in self._rows.items():
            if rows:
                member.place(self.clock.now, positions[rows].tolist())

    def those_due(self, until: int) -> list[WorkerHandle]:
        """The idle members with work before `until`."""
        return [m for m in self.pool.members if m.due < until and m.is_idle]

    def observed_before(self, until: int) -> list[Observation]:
        """Later observations are kept for a later slot."""
        observations = self.observations
        self.observations = [item for item in observations if item[0] >= until]
        return [item for item in observations if item[0] < until]

    def add_to(self, summary: dict[str, Any]) -> None:
        pool = self._pool
        summary["processes"] = len(pool.members) if pool else 0
        summary["coordination"] = {
            "startup_seconds": self._startup_seconds,
            "steps": pool.steps if pool else 0,
            "refused": dict(pool.refused) if pool else {},
        }

    def close(self, error: str | None = None) -> None:
        with self._resources:
            if self._pool is not None and self._router.is_open:
                self._pool.dismiss(error)


def _welcome(scenario: Scenario, deployment: Deployment) -> frames.Welcome:
    """Each member gets its own `nodes`. A file's folder is nobody else's business."""
    welcome = frames.Welcome(
        version=frames.VERSION,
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
        next(frames.encode(welcome))
    except frames.Refusal as error:
        raise InputError(f"the phones' settings are too large for one frame: {error}") from None
    return welcome
