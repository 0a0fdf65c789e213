"""Profit-maximising control (Han and Zhu). See docs/protocols/poc.md."""

from protocols.poc.policies.base import Batch, Parameters, PhoneView, PlatformView, Policy
from protocols.poc.policies.paper import PaperPolicy
from protocols.poc.protocol import Poc

__all__ = ["Batch", "PaperPolicy", "Parameters", "PhoneView", "PlatformView", "Policy"]

PROTOCOL = Poc
