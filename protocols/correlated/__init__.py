"""Distributed correlated scheduling (Han, Zhu and Yu). See docs/protocols/correlated.md."""

from protocols.correlated.policies.base import Feedback, Member, PhoneView, Plan, Planner, Policy
from protocols.correlated.policies.paper import PaperPolicy
from protocols.correlated.protocol import Correlated

__all__ = ["Feedback", "Member", "PaperPolicy", "PhoneView", "Plan", "Planner", "Policy"]

PROTOCOL = Correlated
