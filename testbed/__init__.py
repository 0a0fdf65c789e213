"""Run mobile crowdsensing algorithms over emulated cellular networks.

The names in `__all__` and in `testbed.gym` are public. Every other submodule is private.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.api import Result, Scenario, Simulation, SweepResult, hunt, load, read, run, sweep

__all__ = [
    "InputError", "Result", "RunError", "Scenario", "Simulation", "SweepResult", "hunt", "load",
    "read", "run", "sweep",
]  # fmt: skip


def _check_own_packages() -> None:
    """A user's nodes.py or protocols/ beside their script would be imported in place of ours."""
    for name in ("nodes", "protocols"):
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).parents[1] != Path(__file__).parents[1]:
            hides = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
            raise ImportError(f"{hides} hides the testbed's own package {name!r}; rename it")


_check_own_packages()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `testbed --help` stays quick."""
        if name in __all__:
            return getattr(import_module("testbed.api"), name)
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
