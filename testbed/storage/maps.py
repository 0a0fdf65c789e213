"""map.json: the fixed features of a run's map, in metres, for its report."""

from typing import TYPE_CHECKING

from msgspec import Struct

if TYPE_CHECKING:
    from nodes.mobility.tracker import Geography

MAX_DRAWN_STREETS = 20_000

Point = tuple[float, float]
Box = tuple[float, float, float, float]


class Map(Struct):
    area: Box
    regions: dict[str, Box]
    streets: list[tuple[Point, Point]]
    towers: dict[str, Point] = {}
    gateways: list[str] = []
    """The towers that have one."""
    backhaul: list[tuple[str, str]] = []


def map_of(geography: "Geography") -> Map:
    streets = [(_rounded(a), _rounded(b)) for a, b in geography.streets[:MAX_DRAWN_STREETS]]
    drawn = Map(geography.area, dict(geography.regions), streets)
    if cells := geography.cells:
        drawn.towers = dict(zip(cells.towers, map(_rounded, cells.points.tolist()), strict=True))
        drawn.gateways = [tower for gateway in cells.gateways for tower in cells.graph[gateway]]
        drawn.backhaul = [(a, b) for a, b in cells.graph.edges if {a, b} <= drawn.towers.keys()]
    return drawn


def _rounded(point: Point) -> Point:
    return round(point[0], 1), round(point[1], 1)
