"""Detects a trace's format from its content."""

import os
import re
from pathlib import Path
from typing import get_args

from protocols.api.files import Format, TraceKeys
from testbed.text import shorten
from testbed.traces.files.folders import trace_files
from testbed.traces.files.text import file_error, head, key_name
from testbed.traces.tables.columns import TableLayout, find_header, fixed_layout

_ROOTS: dict[str, Format] = {"gpx": "gpx", "fcd-export": "sumo", "graphml": "graphml"}
_ROOT = re.compile(r"(?:\s|<!--.*?-->|<\?.*?\?>)*+<(?:!DOCTYPE\s+)?(?:\w+:)?([\w-]+)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?")
_HEADERLESS: tuple[Format, ...] = ("geolife", "tdrive", "gowalla")


def detect(path: Path, keys: TraceKeys) -> Format:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise)
        return _folder_format(path)
    text = head(path)
    if root := _ROOT.match(text):
        if root[1] in _ROOTS:
            return _ROOTS[root[1]]
        if text.lstrip().startswith("<?xml"):
            expected = ", ".join(f"<{name}>" for name in _ROOTS)
            raise file_error(path, f"found <{shorten(root[1])}>; expected one of {expected}")
    if text.lstrip().startswith("Geolife trajectory"):
        return "geolife"
    if re.search(r"^[ \t]*(\$ns_? .{0,80})?\$node_?\(", text, re.MULTILINE):
        return "ns2"
    if layout := find_header(path, text, keys.columns or {}):
        return _table_format(layout)
    for format in _HEADERLESS:
        if fixed_layout(format, text)[1]:
            return format
    rows = [
        (number, words)
        for number, line in enumerate(text.split("\n")[:1000], 1)
        if (words := line.split()) and not words[0].startswith("#")
    ]
    if numeric := rows and _numeric_format([words for _, words in rows], text):
        return numeric
    number, found = (rows[0][0], repr(shorten(" ".join(rows[0][1])))) if rows else (0, "nothing")
    formats = ", ".join(get_args(Format))
    advice = f"For a table, set {key_name('columns')}; or set {key_name('format')} to one of"
    problem = f"found {found}, which begins no known format. {advice} {formats}"
    raise file_error(path, problem, number)


def _folder_format(path: Path) -> Format:
    if trace_files(path, "geolife"):
        return "geolife"
    if any(fixed_layout("tdrive", head(file))[1] for file in trace_files(path, "tdrive")[:100]):
        return "tdrive"
    raise file_error(path, "found a folder with neither GeoLife's .plt files nor T-Drive's .txt")


def _table_format(layout: TableLayout) -> Format:
    if not layout.roles.keys() & {"time", "date", "seconds"}:
        return "towers" if layout.lists_towers else "positions"
    return "visits" if layout.has("id", "place") else "positions"


def _numeric_format(rows: list[list[str]], text: str) -> Format | None:
    if not all(map(_NUMBER.fullmatch, rows[0][:8])):
        return None
    widths = [len(words) for words in rows]
    if widths[0] < 3:
        return "mahimahi"  # whose reader explains what is wrong with rows such as "0.0 1.5"
    if text.startswith("#3D"):
        return "bonnmotion"
    if widths[:2] in ([6, 4], [8, 5]):
        return "one"
    if set(widths) == {3} and len({words[0] for words in rows}) > 1:
        return None  # more likely one track with a fix on each line than nodes that never move
    return "bonnmotion" if widths[0] % 3 == 0 or widths[0] > 100 else None
