"""Run mobile crowdsensing algorithms over emulated cellular networks.

The names in `__all__`, and `protocols.api`, are public. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from testbed.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.api import Result, Scenario, SweepResult, load, run, sweep

__all__ = ["InputError", "Result", "RunError", "Scenario", "SweepResult", "load", "run", "sweep"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `testbed --help` stays quick."""
        if name in __all__:
            return getattr(import_module("testbed.api"), name)
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
