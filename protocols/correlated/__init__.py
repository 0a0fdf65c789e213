"""Distributed correlated scheduling (Han, Zhu and Yu). See docs/protocols/correlated.md."""

from protocols.correlated.protocol import Correlated

PROTOCOL = Correlated
