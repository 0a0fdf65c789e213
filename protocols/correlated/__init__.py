"""Distributed correlated scheduling (Han, Zhu and Yu). docs/correlated.md lists the departures."""

from protocols.correlated.protocol import Correlated

PROTOCOL = Correlated
