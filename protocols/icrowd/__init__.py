"""iCrowd (Xiong et al.): task allocation for piggyback crowdsensing. See docs/protocols/icrowd.md.

The names in `__all__` plan on arrays, or are for writing a policy. Nothing imported here may load
NumPy or SciPy: phones need neither.
"""

from protocols.icrowd.planner import Plan, plan
from protocols.icrowd.policies.base import Draft, Policy, Problem
from protocols.icrowd.protocol import Icrowd

__all__ = ["Draft", "Plan", "Policy", "Problem", "plan"]

PROTOCOL = Icrowd
