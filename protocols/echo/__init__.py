"""The smallest protocol: phones send pings and the platform returns them. It probes a link."""

from protocols.echo.protocol import Echo

PROTOCOL = Echo
