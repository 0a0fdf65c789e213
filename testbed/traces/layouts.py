"""The delimited formats that have no column names, and how each is recognised."""

import re

from testbed.traces.columns import Layout, first_rows

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_TIME = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]\d\d?:\d\d[^\n]*"

# A format's usual separator, its columns in order, and its cells, one a line.
_FIXED = {
    "geolife": (",", "y x - - - date time", rf"({_NUMBER}\n){{5}}[-/.\d]+\n\d\d?:[^\n]+"),
    "tdrive": (",", "id time x y", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}"),
    "gowalla": ("\t", "id time y x place", rf"[^\n]+\n{_TIME}\n{_NUMBER}\n{_NUMBER}\n[^\n]+"),
}


def fixed_layout(format: str, head: str) -> tuple[Layout, bool]:
    """And whether a row was recognised. If none was, the layout is the format's usual one."""
    usual, order, pattern = _FIXED[format]
    roles: dict[str, tuple[int, ...]] = {
        role: (column,) for column, role in enumerate(order.split()) if role != "-"
    }
    skip = 0
    if format == "geolife" and (title := re.search(r'^"?Geolife trajectory', head, re.MULTILINE)):
        last = re.compile(r"^\W*0\W*?$", re.MULTILINE).search(head, title.end(), title.end() + 400)
        skip = head.count("\n", 0, last.end()) + 1 if last else head.count("\n", 0, title.end()) + 6
    for _, separator, cells in first_rows(head):
        if separator != " " and re.fullmatch(pattern, "\n".join(cells)):
            return Layout(separator, skip, len(order.split()), roles), True
    return Layout(usual, skip, len(order.split()), roles), False
