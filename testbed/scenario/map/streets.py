"""Street graphs for walkers: nodes have a `point` and edges a `length`, in metres."""

from collections.abc import Iterable
from math import dist

import networkx as nx
import numpy as np

from nodes.mobility.models import Area, Point
from protocols.api import SettingError
from testbed.traces.data import Floats, Streets

MAX_JUNCTIONS = 100_000


def grid_pairs(columns: int, rows: int) -> list[tuple[int, int]]:
    """Neighbours in a grid that is numbered row by row, from 0."""
    across = [(n, n + 1) for n in range(columns * rows) if (n + 1) % columns]
    return across + [(n, n + columns) for n in range(columns * (rows - 1))]


def generated_streets(area: Area, block: float, key: str) -> "nx.Graph[int]":
    columns = max(round((area.east - area.west) / block), 1) + 1
    rows = max(round((area.north - area.south) / block), 1) + 1
    if columns * rows > MAX_JUNCTIONS:
        problem = f"gives {columns * rows:,} junctions; the limit is {MAX_JUNCTIONS:,}"
        raise SettingError(key, problem)
    points = [
        area.at(c / (columns - 1), r / (rows - 1)) for r in range(rows) for c in range(columns)
    ]
    edges = ((a, b, dist(points[a], points[b])) for a, b in grid_pairs(columns, rows))
    return _graph(points, edges, key)


def streets_from_file(data: Streets, points: Floats, key: str) -> "nx.Graph[int]":
    """A file's street graph, without one-way rules. Of parallel streets, the shorter stays."""
    longest_first = np.argsort(-data.length, kind="stable")
    starts, ends = data.edges[longest_first].T.tolist()
    edges = zip(starts, ends, data.length[longest_first].tolist(), strict=True)
    return _graph([(x, y) for x, y in points.tolist()], edges, key)


def _graph(
    points: list[Point], edges: Iterable[tuple[int, int, float]], key: str
) -> "nx.Graph[int]":
    """Builds the graph, and keeps only its largest connected component."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from((edge for edge in edges if edge[0] != edge[1]), "length")
    largest: set[int] = max(nx.connected_components(graph), key=len, default=set())
    if len({points[junction] for junction in largest}) < 2:
        raise SettingError(key, "has no street between two places")
    graph.remove_nodes_from(set(graph) - largest)
    for junction in graph:
        graph.nodes[junction]["point"] = points[junction]
    return graph
