"""From `[map]`, `[mobility]` and their files to one map, in metres."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import inf, nextafter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.mobility import (
    Area,
    Model,
    Pace,
    Point,
    RandomWaypoint,
    Replay,
    Static,
    StreetWalk,
    Track,
)
from nodes.terrain import Geography
from protocols.api import SettingError
from testbed.errors import InputError
from testbed.scenario.files import dropped_warnings
from testbed.scenario.place_keys import CellKeys, MapKeys, MobilityKeys
from testbed.scenario.schema import fields_of, join, refuse
from testbed.traces.data import Streets, Towers, Tracks, Visits
from testbed.traces.keys import TraceKeys
from testbed.traces.projection import Projection
from testbed.traces.reader import read_trace

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T", Tracks, Streets, Towers)

_MM = 1000
_WALKING = 1400  # mm/s
_BLOCK = 100 * _MM


class Places:
    """Reads each file once. All must be in degrees, or all in metres."""

    def __init__(self, slot: int, warnings: list[str]) -> None:
        self._slot = slot
        self._warnings = warnings
        self._files: dict[tuple[Path, str], Any] = {}
        self._used: dict[int, int] = {}
        self._overlaid: dict[Tracks, Tracks] = {}
        self._projection: Projection | None = None
        self._streets: dict[object, nx.Graph[int]] = {}

    def tracks_left(self, keys: MobilityKeys, key: str) -> int | None:
        """Groups that replay one file take its tracks in turn."""
        if keys.model != "trace":
            return None
        tracks = self._tracks(keys, key)
        return len(tracks.names) - self._used.get(id(tracks), 0)

    def take_tracks(self, keys: MobilityKeys, key: str, count: int) -> range:
        left = self.tracks_left(keys, key)
        if left is None:
            return range(count)
        if count > left:
            problem = (
                f"has tracks for {left} of these {count} phones; lower `count`, or leave it out"
            )
            raise SettingError(join(key, "file"), problem)
        tracks = self._tracks(keys, key)
        self._used[id(tracks)] = stop = len(tracks.names) - left + count
        return range(stop - count, stop)

    def _tracks(self, keys: MobilityKeys, key: str) -> Tracks:
        tracks = self._read(Tracks, keys.file, _trace_keys(keys), key)
        if keys.overlay and tracks not in self._overlaid:
            self._overlaid[tracks] = tracks.overlaid()
        return self._overlaid[tracks] if keys.overlay else tracks

    def _read(self, kind: type[T], path: Path | None, keys: TraceKeys, key: str) -> T:
        key = join(key, "file")
        if path is None:
            raise SettingError(key, "missing; expected the path of a trace")
        if (path, repr(keys)) not in self._files:
            try:
                data = read_trace(path, keys)
                data = data.as_tracks() if isinstance(data, Visits) else data
            except InputError as error:
                raise SettingError(key, str(error)) from None
            self._warnings += dropped_warnings(key, path, getattr(data, "dropped", {}))
            self._files[path, repr(keys)] = data
        found = self._files[path, repr(keys)]
        if not isinstance(found, kind):
            held = type(found).__name__.lower()
            raise SettingError(key, f"{path} holds {held}; expected {kind.__name__.lower()}")
        if found.geographic != next(iter(self._files.values())).geographic:
            raise SettingError(key, "one file is in degrees and another in metres; they cannot mix")
        if found.geographic and self._projection is None:
            self._projection = Projection.around(found.x, found.y)
        return found

    def _metres(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        across, up = np.asarray(x, float), np.asarray(y, float)
        if self._projection is not None:
            across, up = self._projection.to_metres(across, up)
        return np.column_stack([across, up])

    def _typed(self, places: Sequence[Sequence[float]], key: str) -> list[Point]:
        """A scenario gives x and y; or, if its files are in degrees, latitude and longitude."""
        first, second = np.array(places, float).reshape(-1, 2).T
        if self._projection is None:
            return list(zip(first.tolist(), second.tolist(), strict=True))
        if (abs(first) > 90).any() or (abs(second) > 180).any():
            raise SettingError(key, "the map is in degrees, so give latitude and then longitude")
        return [(x, y) for x, y in self._metres(second, first).tolist()]

    def build(
        self,
        keys: MapKeys,
        movers: Sequence[tuple[range, range, MobilityKeys, str]],
        cell_keys: CellKeys | None,
    ) -> Geography:
        """`movers` gives each group's phones, their tracks, its keys, and where those stand."""
        for _, _, mobility, key in movers:
            if mobility.model == "streets" and mobility.file:
                self._read(Streets, mobility.file, _trace_keys(mobility), key)
        area = self._area(keys)
        towers = None
        if cell_keys is not None and cell_keys.file is not None:
            trace_keys = TraceKeys("towers", columns=cell_keys.columns, area=cell_keys.area)
            towers = self._read(Towers, cell_keys.file, trace_keys, "cells")
        area = area or self._area(keys) or Area(0, 0, 1000, 1000)
        traces = {self._tracks(m, key): m for _, _, m, key in movers if m.model == "trace"}
        origin = min((int(t.time.min()) for t, m in traces.items() if not m.overlay), default=0)
        groups = [
            (ids, self._model(m, key, tracks, area, origin)) for ids, tracks, m, key in movers
        ]
        cells = None
        if cell_keys is not None:
            from testbed.scenario.cells import plan_cells

            cells = plan_cells(
                cell_keys, area, (towers, self._metres(towers.x, towers.y)) if towers else None
            )
        streets = [
            (graph.nodes[a]["point"], graph.nodes[b]["point"])
            for graph in self._streets.values()
            for a, b in graph.edges
        ]
        regions = self._regions(keys, area)
        return Geography(area, groups, regions, cells, streets, self._spare(traces))

    def _spare(self, traces: dict[Tracks, MobilityKeys]) -> list[Callable[[], Replay]]:
        """A file that is read in two ways has none: what one way leaves, the other may replay."""
        ways = Counter(keys.file for keys in traces.values())
        return [
            partial(self._stays, data, self._used[id(data)])
            for data, keys in traces.items()
            if ways[keys.file] == 1 and self._used[id(data)] < len(data.names)
        ]

    def _stays(self, data: Tracks, first: int) -> Replay:
        """Those of the tracks from `first` on. A lone fix shows no movement, and is left out."""
        stays = data.overlaid()
        members = range(int(stays.offsets.searchsorted(data.offsets[first])), len(stays.names))
        tracks = [t for t in self._split(stays, members, 0) if stays.held or len(t.time) > 1]
        return Replay(tracks, stays.held, self._slot)

    def _split(self, data: Tracks, members: range, origin: int) -> list[Track]:
        edges = data.offsets[members.start : members.stop + 1]
        fixes = slice(edges[0], edges[-1])
        x, y = self._metres(data.x[fixes], data.y[fixes]).T
        columns = data.time[fixes] - origin, x, y, data.joined[fixes]
        return list(map(Track, *(np.split(c, edges[1:-1] - edges[0]) for c in columns)))

    def _area(self, keys: MapKeys) -> Area | None:
        """The size given, else the bounds of the files read so far."""
        if keys.size is not None:
            width, height = (side / _MM for side in keys.size)
            west, south = (-width / 2, -height / 2) if self._projection else (0, 0)
            return Area(west, south, west + width, south + height)
        if not self._files:
            return None
        points = np.concatenate([self._metres(file.x, file.y) for file in self._files.values()])
        low = points.min(axis=0)
        return Area(*low.tolist(), *np.maximum(points.max(axis=0), low + 1).tolist())

    def _regions(self, keys: MapKeys, area: Area) -> dict[str, Area]:
        if isinstance(keys.regions, dict):
            regions = {}
            for name, box in keys.regions.items():
                key = join("map.regions", name)
                low, high = self._typed([box[:2], box[2:]], key)
                if not (low[0] < high[0] and low[1] < high[1]):
                    raise refuse(key, list(box), "its south-west corner, and then its north-east")
                regions[name] = Area(*low, *high)
            return regions
        if keys.regions is None:
            return {}
        columns, rows = keys.regions
        whole = area._replace(east=nextafter(area.east, inf), north=nextafter(area.north, inf))
        xs = np.linspace(whole.west, whole.east, columns + 1).tolist()
        ys = np.linspace(whole.south, whole.north, rows + 1).tolist()
        cells = enumerate(product(range(rows), range(columns)), start=1)
        return {str(n): Area(xs[c], ys[r], xs[c + 1], ys[r + 1]) for n, (r, c) in cells}

    def _model(
        self, keys: MobilityKeys, key: str, members: range, area: Area, origin: int
    ) -> Model:
        if keys.model == "trace":
            data = self._tracks(keys, key)
            tracks = self._split(data, members, 0 if keys.overlay else origin)
            return Replay(tracks, data.held, self._slot)
        if keys.model == "static":
            where, given = join(key, "positions"), keys.positions
            if given is not None and len(given) not in (1, len(members)):
                problem = f"found {len(given)} for {len(members)} phones; give one, or one a phone"
                raise SettingError(where, problem)
            return Static(area, given and self._typed(given, where) * (len(members) // len(given)))
        slowest = keys.speed or _WALKING
        if (keys.top_speed or slowest) < slowest:
            raise SettingError(join(key, "top_speed"), "is below `speed`, the slowest")
        pace = Pace(slowest / _MM, (keys.top_speed or slowest) / _MM, keys.pause or 0)
        if keys.model == "waypoint":
            return RandomWaypoint(area, pace)
        return StreetWalk(self._street_graph(keys, key, area), pace, commute=bool(keys.commute))

    def _street_graph(self, keys: MobilityKeys, key: str, area: Area) -> "nx.Graph[int]":
        from testbed.scenario.streets import generated_streets, listed_streets

        name = (keys.file, keys.area, keys.block)
        if name in self._streets:
            return self._streets[name]
        if keys.file is None:
            graph = generated_streets(area, (keys.block or _BLOCK) / _MM, join(key, "block"))
        elif keys.block is not None:
            raise SettingError(join(key, "block"), "is for generated streets, not those of a file")
        else:
            data = self._read(Streets, keys.file, _trace_keys(keys), key)
            graph = listed_streets(data, self._metres(data.x, data.y), join(key, "file"))
        self._streets[name] = graph
        return graph


def _trace_keys(keys: MobilityKeys) -> TraceKeys:
    return TraceKeys(**{name: getattr(keys, name) for name in fields_of(TraceKeys)})
