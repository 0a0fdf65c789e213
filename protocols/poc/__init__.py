"""Profit-maximising control (Han and Zhu). docs/poc.md lists the departures."""

from protocols.poc.protocol import Poc

PROTOCOL = Poc
