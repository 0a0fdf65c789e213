"""Energy-optimal task scheduling (Wang and others). docs/energy.md lists the departures."""

from protocols.energy.protocol import Energy

PROTOCOL = Energy
