"""The options of reading a trace."""

from protocols.api import SECOND
from protocols.api.files import Format, TraceKeys

__all__ = ["DEFAULT_GAP", "Format", "TraceKeys", "named"]

DEFAULT_GAP = 1800 * SECOND


def named(key: str) -> str:
    """For a message: the key as a scenario spells it, and as `testbed trace` does."""
    return f"{key} (--{key.replace('_', '-')})"
