"""The Python API. `testbed` exports these names."""

from testbed.api.experiments import hunt, sweep
from testbed.api.results import Result, SweepResult, read
from testbed.api.runs import Simulation, run
from testbed.scenario.loader import load
from testbed.scenario.model import Scenario

__all__ = [
    "Result",
    "Scenario",
    "Simulation",
    "SweepResult",
    "hunt",
    "load",
    "read",
    "run",
    "sweep",
]
