"""Reads a trace in any format."""

from importlib import import_module
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from nodes.network.link_trace import LinkTrace
from testbed.text import shorten
from testbed.traces.data import Streets, Towers, Tracks, Visits
from testbed.traces.detection import detect
from testbed.traces.keys import Format, TraceKeys, named
from testbed.traces.mahimahi import read_link_trace
from testbed.traces.memory import recalled
from testbed.traces.source import refusal

AnyTrace = Tracks | Visits | Towers | Streets | LinkTrace

_TIMED = ("area", "start", "end", "gap")
_DATED = (*_TIMED, "timezone", "date_order")

# A format's module, which is imported when needed; its function; and the keys that it takes.
_READERS = {
    "positions": ("tables", "read_table", (*_DATED, "columns")),
    "visits": ("tables", "read_table", (*_DATED, "columns")),
    "towers": ("tables", "read_table", ("area", "columns")),
    "geolife": ("datasets", "read_geolife", _DATED),
    "tdrive": ("datasets", "read_tdrive", _DATED),
    "gowalla": ("datasets", "read_gowalla", _DATED),
    "one": ("datasets", "read_one", _TIMED),
    "gpx": ("gpx", "read_gpx", _DATED),
    "sumo": ("sumo", "read_sumo", _TIMED),
    "ns2": ("ns2", "read_ns2", _TIMED),
    "bonnmotion": ("bonnmotion", "read_bonnmotion", _TIMED),
    "graphml": ("graphml", "read_graphml", ("area",)),
}


def read_trace(path: Path, keys: TraceKeys = TraceKeys()) -> AnyTrace:  # noqa: B008 (it is frozen)
    """What comes back is never empty. Raises `InputError` for a file or a key that is refused."""
    return recalled(repr((path, keys)), lambda: _read(path, keys))


def _read(path: Path, keys: TraceKeys) -> AnyTrace:
    _check_choice(path, "format", keys.format, get_args(Format))
    _check_choice(path, "date_order", keys.date_order, ("dmy", "mdy"))
    format = keys.format or detect(path, keys)
    if format == "mahimahi":
        _check_used(path, keys, format, ())
        return read_link_trace(path)
    module, function, takes = _READERS[format]
    _check_used(path, keys, format, takes)
    read = getattr(import_module(f"testbed.traces.{module}"), function)
    trace: AnyTrace = read(path, replace(keys, format=format))
    return trace


def _check_choice(path: Path, key: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        problem = f"found {shorten(value)!r}; expected one of {', '.join(choices)}"
        raise refusal(path, None, f"{named(key)}: {problem}")


def _check_used(path: Path, keys: TraceKeys, format: str, takes: tuple[str, ...]) -> None:
    for key in TraceKeys.__struct_fields__:
        if key not in ("format", *takes) and getattr(keys, key) is not None:
            problem = f"does not apply to the format {format}, which takes"
            raise refusal(path, None, f"{named(key)} {problem} {', '.join(takes) or 'no options'}")
