"""Street graphs in GraphML, as OSMnx saves them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyproj import Geod

from protocols.api.files import TraceKeys
from testbed.traces.assembly import clean_points, common_fields
from testbed.traces.data import FARTHEST, Streets
from testbed.traces.files.text import file_error
from testbed.traces.files.xml import Element, elements
from testbed.traces.records import Records, parse_records
from testbed.traces.tables.delimited import frames_from_rows

_DEGREES = re.compile(r"^$|\b4326\b|longlat|latlong|crs84|^wgs ?84$|^geogc", re.IGNORECASE)

_Edge = tuple[str, str, float]


def read(path: Path, keys: TraceKeys) -> Streets:
    fields: dict[tuple[str, str], str] = {}
    nodes: list[tuple[int | str | None, ...]] = []
    edges: list[_Edge] = []
    crs = ""

    def value(element: Element, name: str) -> str:
        key = fields.get((element.tag, name)) or fields.get(("all", name), name)
        return element.values.get(f"<{key}", "")

    for element in elements(path, "graphml", ("key", "graph", "node", "edge")):
        get = element.values.get
        if element.tag == "key":
            fields[get("for", "all"), get("attr.name", "")] = get("id", "")
        elif element.tag == "node":
            nodes.append((element.line, get("id"), value(element, "x"), value(element, "y")))
        elif element.tag == "edge":
            edges += _directions(element, value(element, "length"))
        else:
            crs = value(element, "crs")

    frames = frames_from_rows(path, ["id", "x", "y"], nodes)
    records = parse_records(path, frames, keys, geographic=bool(_DEGREES.search(crs)))
    clean_points(records, keys)
    return _streets(records, edges, keys)


def _directions(edge: Element, text: str) -> Iterator[_Edge]:
    try:
        length = float(text)
    except ValueError:
        length = math.nan
    source, target = edge.values.get("source", ""), edge.values.get("target", "")
    yield source, target, length
    default = "false" if edge.outer.values.get("edgedefault") == "undirected" else "true"
    if edge.values.get("directed", default) == "false" and source != target:
        yield target, source, length


def _streets(records: Records, listed: list[_Edge], keys: TraceKeys) -> Streets:
    index = {records.labels["id"][code]: node for node, code in enumerate(records["id"])}
    whole = [edge for edge in listed if edge[0] in index and edge[1] in index]
    if not whole:
        problem = f"found no edge between two of the {len(index):,} nodes kept; expected streets"
        raise file_error(records.path, problem)
    if len(whole) < len(listed):
        records.dropped["edge without both ends"] = len(listed) - len(whole)
    edges = np.array([(index[source], index[target]) for source, target, _ in whole], np.int64)
    length = np.array([edge[2] for edge in whole])

    unknown = ~((length >= 0) & (length <= FARTHEST))
    (x1, x2), (y1, y2) = records["x"][edges[unknown].T], records["y"][edges[unknown].T]
    if records.geographic:
        length[unknown] = Geod(ellps="WGS84").inv(list(x1), list(y1), list(x2), list(y2))[2]
    else:
        length[unknown] = np.hypot(x2 - x1, y2 - y1)
    return Streets(**common_fields(records, keys), edges=edges, length=length)
