"""Finds a table's separator and header, and each column's role, such as id, time or lat."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from testbed.text import shorten
from testbed.traces.files.text import bad_key, file_error, key_name

MAX_TITLE_LINES = 50
SEPARATORS = ",;\t| "

_OWNERS = "user device phone subscriber caller vehicle taxi cab driver person agent node track"
_TOWERS = "tower celltower cell antenna site basestation bts"
_VENUES = "place venue poi location loc spot"
_TIMES = (
    "timestamp datetime utctime timeutc time checkintime starttime timestampms unixtime epoch "
    "recordedat ts t times timeofday"
)


def _with_ids(nouns: str) -> str:
    return " ".join(f"{noun}id {noun}" for noun in nouns.split())


# The column names that imply each role, best first, in lower case and without punctuation.
_NAMES_OF_ROLE = {
    "id": f"{_with_ids(_OWNERS)} uid imsi msisdn from id name tripid trajectoryid".split(),
    "time": _TIMES.split(),
    "date": ["date", "day"],
    "seconds": ["seconds"],
    "lat": ["lat", "latitude"],
    "lon": ["lon", "lng", "long", "longitude"],
    "x": ["x", "xm", "posx", "easting"],
    "y": ["y", "ym", "posy", "northing"],
    "place": _with_ids(f"{_TOWERS} {_VENUES}").split(),
    "reach": ["reach", "range", "radius", "reachm", "rangem", "radiusm"],
}
_CELL_PARTS = (("mcc",), ("net", "mnc"), ("area", "lac", "tac"), ("cell", "cellid", "cid"))
_UNIT = re.compile(r"[(\[](m|s|sec|seconds|metres|meters|deg|degrees|°|\ufffd|utc|wgs ?84)[)\]]")

_NUMBER = r"[-+\u2212]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_TIME = r"\w{1,9}[-/. ]\w{1,9}[-/., ]{1,2}\d{1,4}[T ]\d\d?:\d\d[^\n]*"

# The formats with no header: the usual separator, the columns' roles, and a pattern for a row's
# cells joined by \n.
_FIXED = {
    "geolife": (",", "y x - - - date time", rf"({_NUMBER}\n){{5}}[-/.\d]+\n\d\d?:\d[^\n]*"),
    "tdrive": (",", "id time x y", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}"),
    "gowalla": ("\t", "id time y x place", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}\n[^\n]+"),
}

Roles = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class TableLayout:
    """How to read a table, from line `skip` on. A role's several columns are joined by "-"."""

    separator: str
    skip: int
    width: int
    roles: Roles
    header: tuple[str, ...] = ()

    @property
    def lists_towers(self) -> bool:
        place = _normalise(self.header[self.roles["place"][-1]]) if self.has("place") else ""
        return self.has("reach") or place in [*_with_ids(_TOWERS).split(), "cid"]

    def has(self, *roles: str) -> bool:
        return all(role in self.roles for role in roles)


def _normalise(name: str) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))


def _split(line: str, separator: str) -> list[str]:
    """Splits one line into cells, without any empty ones at its end."""
    try:
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_rows(head: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yields (line number, separator, cells) for each way to split each of the first lines."""
    for number, line in enumerate(head.split("\n")[: MAX_TITLE_LINES + 1], 1):
        for separator in SEPARATORS:
            if len(cells := _split(line, separator)) > 1:
                yield number, separator, cells


def find_header(path: Path, head: str, chosen: dict[str, str]) -> TableLayout | None:
    """Takes as header the first line with the most known column names; it needs two."""
    for role in chosen.keys() - _NAMES_OF_ROLE.keys():
        problem = f"found the role {shorten(role)!r}; expected one of {', '.join(_NAMES_OF_ROLE)}"
        raise bad_key(path, "columns", problem)
    known = set(chain(*_NAMES_OF_ROLE.values(), map(_normalise, chosen.values())))
    rows = list(_first_rows(head))

    def score(row: tuple[int, str, list[str]]) -> tuple[bool, bool, int]:
        count = sum(not name.isdigit() for name in known.intersection(map(_normalise, row[2])))
        return count >= 2, row[1] != " ", count  # a title's words must not pass for a header

    best = max(rows, key=score, default=None)
    if best is None or not (score(best)[0] or chosen):
        return None
    number, separator, header = best
    if not score(best)[0]:
        number, separator, header = max(rows, key=lambda row: (row[1] != " ", len(row[2])))
        if all(name.isdecimal() for name in chosen.values()):
            width = max(len(cells) for _, used, cells in rows if used == separator)
            number, header = 0, [str(column + 1) for column in range(width)]
    roles = _roles(path, number, header, chosen)
    return TableLayout(separator, number, len(header), roles, tuple(header))


def _roles(path: Path, line: int, header: list[str], chosen: dict[str, str]) -> Roles:
    names = [_normalise(name) for name in header]
    roles: Roles = {role: (_column(path, line, header, name),) for role, name in chosen.items()}
    free = ["" if (n,) in roles.values() else name for n, name in enumerate(names)]
    settled = set(chosen)
    for these, rivals in [("x y", "lat lon"), ("seconds", "time date"), ("time", "seconds")]:
        if chosen.keys() & these.split():
            settled.update(rivals.split())

    parts = [next((free.index(n) for n in part if n in free), -1) for part in _CELL_PARTS]
    if "place" not in settled and -1 not in parts:
        roles["place"] = tuple(parts)
        settled.add("place")
    for role, usual in _NAMES_OF_ROLE.items():
        name = next((name for name in usual if name in free), None)
        if name and role not in settled:
            if free.count(name) > 1:
                problem = f"found two columns called {name}; give the number of one in"
                raise file_error(path, f"{problem} {key_name('columns')}, as {role}=NUMBER", line)
            roles[role] = (free.index(name),)

    if "lat" in roles and "lon" in roles:
        roles = {role: columns for role, columns in roles.items() if role not in ("x", "y")}
    if "time" in roles or "date" in roles:
        roles.pop("seconds", None)
    taken = {column for columns in roles.values() for column in columns}
    ids = [n for n, name in enumerate(header) if re.search(r"(?i:[\W_]id)$|[a-z]I[dD]$", name)]
    if "id" not in roles and len(spare := set(ids) - taken) == 1:
        roles["id"] = tuple(spare)
    return roles


def _column(path: Path, line: int, header: list[str], name: str) -> int:
    if name in header:
        return header.index(name)
    if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(header):
        return int(name) - 1
    if _normalise(name) in (names := [_normalise(cell) for cell in header]):
        return names.index(_normalise(name))
    problem = f"found no column {shorten(name)!r}; expected a number from 1, or one of"
    raise bad_key(path, "columns", f"{problem} {shorten(', '.join(header), 200)}", line)


def fixed_layout(format: str, head: str) -> tuple[TableLayout, bool]:
    """A headerless format's layout, and whether a row matched. If none did, its usual layout."""
    usual, order, pattern = _FIXED[format]
    roles: Roles = {role: (column,) for column, role in enumerate(order.split()) if role != "-"}
    rows = (row for row in _first_rows(head) if row[1] != " ")
    known = next((row for row in rows if re.fullmatch(pattern, "\n".join(row[2]))), None)
    if known is None:
        return TableLayout(usual, 6 if format == "geolife" else 0, len(order.split()), roles), False
    # What comes before the first row with a time of day is a title, or GeoLife's header.
    timed = (
        number
        for number, separator, cells in _first_rows(head)
        if separator == known[1] and re.search(r"\d:\d", "".join(cells[1:])) and len(cells) > 2
    )
    return TableLayout(known[1], next(timed, known[0]) - 1, len(order.split()), roles), True
