"""The options for reading a trace."""

from protocols.api import SECOND
from protocols.api.files import Format, TraceKeys

__all__ = ["DEFAULT_GAP", "Format", "TraceKeys", "key_name", "trace_keys_of"]

DEFAULT_GAP = 1800 * SECOND


def key_name(key: str) -> str:
    """Names a key in an error, both as a scenario spells it and as `testbed trace` does."""
    return f"{key} (--{key.replace('_', '-')})"


def trace_keys_of(keys: TraceKeys) -> TraceKeys:
    """Copies only the options for reading, out of a subclass that has other keys too."""
    return TraceKeys(**{name: getattr(keys, name) for name in TraceKeys.__struct_fields__})
