"""Reporting an exception in a protocol's code."""

import traceback


class ProtocolFailure(Exception):
    """A role or a judge raised. The message is complete, so it can cross to another process."""


def node_name(node: int) -> str:
    return f"phone {node}" if node else "the platform"


def failure(who: str, error: Exception) -> ProtocolFailure:
    """Describe `error`, leaving out the frame that caught it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    lines = traceback.format_exception(type(error), error, frames)
    return ProtocolFailure(f"{who} failed:\n{''.join(lines).rstrip()}")
