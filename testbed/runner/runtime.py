"""Chooses a run's runtime, and gives it the values that it needs from the scenario."""

from pathlib import Path

from testbed.runtimes.base import RunSpec, Runtime
from testbed.runtimes.deployment import Deployment
from testbed.runtimes.sim import SingleProcess
from testbed.scenario.model import Scenario
from testbed.scenario.plugins import source_digest
from testbed.scenario.serialize import to_builtins


def open_runtime(scenario: Scenario, deployment: Deployment) -> Runtime:
    """ZeroMQ is imported only for a run with separate processes."""
    run, name = scenario.run, scenario.protocol_name
    spec = RunSpec(
        run.seed, run.slots, run.slot, scenario.accesses(), scenario.faults(), scenario.geography
    )
    if deployment.mode == "sim":
        return SingleProcess(spec, deployment)

    from testbed.runtimes.lockstep import Lockstep
    from testbed.runtimes.realtime import Realtime
    from testbed.runtimes.transport import frames

    welcome = frames.Welcome(
        version=frames.VERSION,
        nodes=list(range(scenario.phone_count + 1)),  # each worker is sent only its own
        mode=deployment.mode,
        seed=run.seed,
        slots=run.slots,
        slot=run.slot,
        protocol=Path(name).name,  # a remote worker is not told this machine's folders
        source_digest=source_digest(name),
        regions=scenario.region_names,
        settings=to_builtins(scenario.settings),
        phones=to_builtins(list(scenario.phones().values())),
        area=scenario.area,
    )
    return (Lockstep if deployment.mode == "procs" else Realtime)(spec, deployment, welcome, name)
