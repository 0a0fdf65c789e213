"""Recognises the delimited formats that have no header and a fixed order of columns."""

import re

from testbed.traces.tables.columns import Layout, Roles, first_rows

_NUMBER = r"[-+\u2212]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_TIME = r"\w{1,9}[-/. ]\w{1,9}[-/., ]{1,2}\d{1,4}[T ]\d\d?:\d\d[^\n]*"

# By format: the usual separator, the columns' roles, and a pattern for a row's cells joined by \n.
_FIXED = {
    "geolife": (",", "y x - - - date time", rf"({_NUMBER}\n){{5}}[-/.\d]+\n\d\d?:\d[^\n]*"),
    "tdrive": (",", "id time x y", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}"),
    "gowalla": ("\t", "id time y x place", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}\n[^\n]+"),
}


def fixed_layout(format: str, head: str) -> tuple[Layout, bool]:
    """Returns the layout, and whether a row matched. If none did, it is the usual layout."""
    usual, order, pattern = _FIXED[format]
    roles: Roles = {role: (column,) for column, role in enumerate(order.split()) if role != "-"}
    rows = (row for row in first_rows(head) if row[1] != " ")
    known = next((row for row in rows if re.fullmatch(pattern, "\n".join(row[2]))), None)
    if known is None:
        return Layout(usual, 6 if format == "geolife" else 0, len(order.split()), roles), False
    # What comes before the first row with a time of day is a title, or GeoLife's header.
    timed = (
        number
        for number, separator, cells in first_rows(head)
        if separator == known[1] and re.search(r"\d:\d", "".join(cells[1:])) and len(cells) > 2
    )
    return Layout(known[1], next(timed, known[0]) - 1, len(order.split()), roles), True
