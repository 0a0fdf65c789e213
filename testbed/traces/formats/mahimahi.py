"""Mahimahi link traces."""

import io
from array import array
from pathlib import Path

from nodes.network.link_trace import LinkTrace
from testbed.text import read_text, shorten
from testbed.traces.files.text import file_error

MAX_LINK_TRACE_BYTES = 64_000_000
_MAX_DIGITS = 12

_FORMAT = "a Mahimahi trace has one whole number of milliseconds a line, never decreasing"


def read_link_trace(path: Path) -> LinkTrace:
    chances = array("q")
    last = last_line = 0
    for number, line in enumerate(io.StringIO(read_text(path, MAX_LINK_TRACE_BYTES)), start=1):
        text = line.strip()
        if not text:
            continue
        if not (text.isascii() and text.isdigit() and len(text) <= _MAX_DIGITS):
            raise file_error(path, f"found {shorten(text)!r}; {_FORMAT}", number)
        if int(text) < last:
            raise file_error(path, f"found {text} after {last}; {_FORMAT}", number)
        last, last_line = int(text), number
        chances.append(last)
    if not chances:
        raise file_error(path, f"the file is empty; {_FORMAT}")
    if last == 0:
        problem = "the trace ends at 0, so it has no length"
        raise file_error(path, f"{problem}; {_FORMAT}, and the last must be above 0", last_line)
    return LinkTrace(chances)
