"""What the runner needs of a runtime."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from nodes.clock import Clock
from nodes.faults.injector import FaultInjector
from nodes.host import Observation
from nodes.network.link import Deliver
from nodes.network.radio import Radio, RadioProfile
from nodes.network.topology import Network
from protocols.api import SECOND, Protocol, Situation
from testbed.runtimes.deployment import Deployment
from testbed.runtimes.lag import Lag
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from nodes.mobility.tracker import Positions


class Interrupted(Exception):
    """The run was asked to stop while it waited for a process or for the wall clock."""


@dataclass(frozen=True)
class RunContext:
    briefings: Mapping[int, bytes]
    log_messages: bool
    logs: Path | None
    """The folder for the processes' logs, if they are to be kept."""
    notify: Callable[[Mapping[str, object]], None]
    """Takes an event. One with a "text" is also for the person at the terminal."""
    should_stop: Callable[[], bool]


class Runtime(ABC):
    """Creating one claims its port, so that a port in use is refused before anything is written."""

    network: Network
    injector: FaultInjector

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        self.scenario = scenario
        self.deployment = deployment
        self.clock = Clock()
        self.lag = Lag(scenario.run.slot, scenario.run.slots)
        self.rate = (deployment.speed or 0) * SECOND
        """Emulated nanoseconds a second, or 0 for no limit."""

    @abstractmethod
    def start(self, protocol: Protocol[Any, Any], context: RunContext) -> None:
        """Build the world. After this `network` and `injector` exist."""

    def build_world(
        self,
        protocol: Protocol[Any, Any],
        deliver: Callable[[int], Deliver],
        context: RunContext,
        new_radio: Callable[[RadioProfile], Radio] = Radio,
    ) -> None:
        """All but the nodes."""
        scenario, seed = self.scenario, self.scenario.run.seed
        self.network = Network(
            self.clock, seed, scenario.accesses(), deliver, log_messages=context.log_messages,
            new_radio=new_radio,
        )  # fmt: skip
        self.injector = FaultInjector(
            self.clock, seed, protocol, self.network, self, scenario.faults(), scenario.geography
        )

    @abstractmethod
    def tell(self, node: int, situation: Situation[Any, Any]) -> None:
        """From the injector, for the node."""

    @abstractmethod
    def place(self, positions: "Positions") -> None:
        """From the injector, for all phones."""

    @abstractmethod
    def advance(self, until: int) -> list[Observation]:
        """Run all that happens before `until`, and return what was observed."""

    def start_clock(self) -> None:
        """Apart from `start`, since the judge may take a while to prepare."""
        self._epoch = time.perf_counter()

    def wall_time(self) -> int:
        """The emulated time that the wall clock has reached."""
        return int((time.perf_counter() - self._epoch) * self.rate)

    def keep_pace(self, end: int, should_stop: Callable[[], bool]) -> None:
        """A slot is done: wait until its `end` on the wall clock."""
        if self.rate:
            now = max(self.wall_time(), end)
            self.lag.add(end, now)
            self.lag.end_slot(now - end)
            while (early := end - self.wall_time()) > 0 and not should_stop():
                time.sleep(min(early / self.rate, 0.1))

    def add_to(self, summary: dict[str, Any]) -> None:  # noqa: B027
        """Put in the summary what only this runtime knows."""

    def close(self, error: str | None = None) -> None:  # noqa: B027
        """End every process, telling each of `error`. It may be called twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_runtime(scenario: Scenario, deployment: Deployment) -> Runtime:
    """Imports only the runtime that is asked for."""
    if deployment.mode == "procs":
        from testbed.runtimes.lockstep import Lockstep

        return Lockstep(scenario, deployment)
    if deployment.mode == "realtime":
        from testbed.runtimes.realtime import Realtime

        return Realtime(scenario, deployment)
    from testbed.runtimes.sim import Simulation

    return Simulation(scenario, deployment)
