"""Energy-optimal task scheduling (Wang and others). See docs/protocols/energy.md.

The names in `__all__` are for writing a policy.
"""

from protocols.energy.policies.base import Policy, Problem, Relaxation, Request, Schedule
from protocols.energy.protocol import Energy

__all__ = ["Policy", "Problem", "Relaxation", "Request", "Schedule"]

PROTOCOL = Energy
