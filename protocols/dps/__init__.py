"""QoI-aware participant selection (Song, Liu, Wu, Ma and Wang). See docs/protocols/dps.md.

The names in `__all__` are for writing a policy, or plan on arrays with no emulation. The latter
load NumPy when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from protocols.dps.policies.base import Candidate, Policy, Selection
from protocols.dps.protocol import Dps

if TYPE_CHECKING:
    from protocols.dps.arrays import Plan, Task, plan, qoi

__all__ = ["Candidate", "Plan", "Policy", "Selection", "Task", "plan", "qoi"]

PROTOCOL = Dps

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(import_module("protocols.dps.arrays"), name)
        raise AttributeError(f"module 'protocols.dps' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
