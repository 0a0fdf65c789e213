"""Energy-optimal task scheduling (Wang and others). See docs/protocols/energy.md."""

from protocols.energy.protocol import Energy

PROTOCOL = Energy
