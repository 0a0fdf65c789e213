"""A table of counts: a row for each slot, and a column for each thing counted."""

import csv
import re
from pathlib import Path

from testbed.text import shorten
from testbed.traces.source import lines, refusal

MOST_CELLS = 4_000_000

_MOST_HEADING_LINES = 50
_INDEX_NAMES = {"slot", "slots", "t", "time", "index", ""}
_COUNT = re.compile(r"\+?(\d{1,3}(?:[,.' \xa0\u202f]\d{3})+|\d{1,18})(?:[.,]0{1,2}|\.0{4,})?")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+(?:[eE][-+]?\d+)?")


def read_counts(path: Path) -> list[list[int]]:
    """A first column that the header names `slot` or `time`, or leaves unnamed, is left out."""
    rows: list[list[int]] = []
    header: list[str] = []
    separator, skip = ",", 0
    for number, line in lines(path):
        if line.startswith("#") or not line.strip(',;|\t" '):
            continue
        if not rows:
            separator = next((mark for mark in "\t;|," if mark in line), " ")
        cells = _cells(line, separator)
        if not rows:
            if not all(_NUMBER.fullmatch(c) or _COUNT.fullmatch(c) for c in cells[-1:]):
                if number > _MOST_HEADING_LINES:
                    break
                header = cells
                continue
            indexed = len(header) == len(cells) > 1 and header[0].lower() in _INDEX_NAMES
            skip = int(indexed or 0 < len(header) == len(cells) - 1)
        rows.append([_count(path, number, cell) for cell in cells[skip:]])
        if len(rows[-1]) != len(rows[0]):
            problem = f"found {len(rows[-1])} counts; expected {len(rows[0])}, as in the first row"
            raise refusal(path, number, problem)
        if len(rows) * len(cells) > MOST_CELLS:
            raise refusal(path, None, f"found more counts than the limit of {MOST_CELLS:,}")
    if not rows:
        raise refusal(path, None, "found no row of whole numbers, such as 30,50,30,30")
    return rows


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    line = line.rstrip(separator + " ")
    try:
        quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in (next(quoted) if '"' in line else line.split(separator))]
    except csv.Error:
        return [line]


def _count(path: Path, line: int, cell: str) -> int:
    found = _COUNT.fullmatch(cell)
    if found is None or re.fullmatch(r"\d+\.\d{3}", cell):  # a thousand, or one?
        raise refusal(path, line, f"found {shorten(cell)!r}; expected a whole number, 0 or more")
    return int(found[1] if found[1].isdecimal() else re.sub(r"\D", "", found[1]))
