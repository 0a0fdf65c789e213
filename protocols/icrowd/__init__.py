"""iCrowd (Xiong et al.): task allocation for piggyback crowdsensing. See docs/protocols/icrowd.md.

`plan` and `Plan` are public. Nothing imported here may load NumPy or SciPy: phones need neither.
"""

from protocols.icrowd.planner import Plan, plan
from protocols.icrowd.protocol import Icrowd

__all__ = ["Plan", "plan"]

PROTOCOL = Icrowd
