"""Reads a trace in any format."""

from importlib import import_module
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from nodes.network.link_trace import LinkTrace
from protocols.api.files import Format, TraceKeys
from testbed.text import shorten
from testbed.traces.cache import cached
from testbed.traces.data import Streets, Towers, Tracks, Visits
from testbed.traces.detection import detect
from testbed.traces.files.text import bad_key, file_error, key_name
from testbed.traces.formats.mahimahi import read_link_trace

AnyTrace = Tracks | Visits | Towers | Streets | LinkTrace

_TIMED = ("area", "start", "end", "gap")
_DATED = (*_TIMED, "timezone", "date_order")

# The keys that each format takes. Its reader is imported when needed, from formats/.
_KEYS_OF_FORMAT = {
    "positions": (*_DATED, "columns"),
    "visits": (*_DATED, "columns"),
    "towers": ("area", "columns"),
    **dict.fromkeys(("geolife", "tdrive", "gowalla", "gpx"), _DATED),
    **dict.fromkeys(("one", "sumo", "ns2", "bonnmotion"), _TIMED),
    "graphml": ("area",),
    "mahimahi": (),
}


def read_trace(path: Path, keys: TraceKeys = TraceKeys()) -> AnyTrace:  # noqa: B008 (it is frozen)
    """Returns a trace that is not empty, or raises `InputError` for a bad file or key."""
    return cached(repr((path, keys)), lambda: _read(path, keys))


def _read(path: Path, keys: TraceKeys) -> AnyTrace:
    for key, choices in (("format", get_args(Format)), ("date_order", ("dmy", "mdy"))):
        if (value := getattr(keys, key)) not in (None, *choices):
            problem = f"found {shorten(value)!r}; expected one of {', '.join(choices)}"
            raise bad_key(path, key, problem)
    format = keys.format or detect(path, keys)
    takes = _KEYS_OF_FORMAT[format]
    for key in TraceKeys.__struct_fields__:
        if key not in ("format", *takes) and getattr(keys, key) is not None:
            problem = f"does not apply to the format {format}, which takes"
            raise file_error(path, f"{key_name(key)} {problem} {', '.join(takes) or 'no options'}")
    if format == "mahimahi":
        return read_link_trace(path)
    module = "table" if "columns" in takes else format
    read = import_module(f"testbed.traces.formats.{module}").read
    trace: AnyTrace = read(path, replace(keys, format=format))
    return trace


def trace_keys_of(keys: TraceKeys) -> TraceKeys:
    """Copies only the options for reading, out of a subclass that has other keys too."""
    return TraceKeys(**{name: getattr(keys, name) for name in TraceKeys.__struct_fields__})
