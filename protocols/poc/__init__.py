"""Profit-maximising control (Han and Zhu). See docs/protocols/poc.md."""

from protocols.poc.protocol import Poc

PROTOCOL = Poc
