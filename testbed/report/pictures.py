"""Draws the pictures that a judge has described."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from protocols.api import SECOND, Heatmap, Timeline
from protocols.api.pictures import Picture
from testbed.report.charts import BLACK, COLOURS, as_svg, paper_style
from testbed.report.maps import label_metres
from testbed.text import shorten

_WIDTH = 9.6
_UNITS = {"days": 86_400 * SECOND, "hours": 3600 * SECOND, "minutes": 60 * SECOND}
_MAX_SHAPES = 3000  # more are drawn as a bitmap, which keeps the page small
_COLOUR_MAP = "viridis"


def draw_picture(picture: Picture) -> bytes:
    with paper_style():
        return as_svg(_timeline(picture) if isinstance(picture, Timeline) else _heatmap(picture))


def _timeline(picture: Timeline) -> Figure:
    lanes = picture.lanes
    ends = [[*x.marks, *(end for _, end in (*x.spans, *x.failed))] for x in lanes]
    latest = max((time for times in ends for time in times), default=SECOND)
    unit, size = next(((u, n) for u, n in _UNITS.items() if latest > 3 * n), ("seconds", SECOND))
    figure = Figure(figsize=(_WIDTH, min(0.8 + 0.42 * len(lanes), 14)), layout="constrained")
    axes = figure.add_subplot()
    axes.grid(visible=False)
    for row, lane in enumerate(lanes):
        spans = sorted([(*s, False) for s in lane.spans] + [(*s, True) for s in lane.failed])
        levels = _stacked([span[:2] for span in spans])
        step = 0.7 / (max(levels, default=0) + 1)
        heights = [row - 0.35 + (level + 0.5) * step for level in levels]
        bars = [[(a / size, y), (b / size, y)] for (a, b, _), y in zip(spans, heights, strict=True)]
        colours = [COLOURS[1] if failed else COLOURS[5] for *_, failed in spans]
        axes.add_collection(
            LineCollection(
                bars, colors=colours, linewidths=min(22 * step, 4), capstyle="butt",
                rasterized=len(bars) > _MAX_SHAPES,
            )
        )  # fmt: skip
        axes.vlines(np.divide(lane.marks, size), row - 0.43, row + 0.43, BLACK, linewidth=0.7)
        axes.axhline(row + 0.5, color="#e8e8e8", linewidth=0.6)
    axes.autoscale_view()
    axes.set_yticks(range(len(lanes)), [shorten(lane.label, 40) for lane in lanes])
    axes.tick_params(axis="y", length=0)
    axes.set(ylim=(max(len(lanes), 1) - 0.5, -0.5), xlabel=f"Time, {unit}")
    return figure


def _stacked(spans: Sequence[tuple[int, int]]) -> list[int]:
    """Gives each span, in order of start, the first level at which it overlaps no other."""
    ends: list[int] = []
    levels = []
    for start, end in spans:
        level = next((n for n, taken in enumerate(ends) if taken < start), len(ends))
        ends[level : level + 1] = [end]
        levels.append(level)
    return levels


def _heatmap(picture: Heatmap) -> Figure:
    points = np.array(picture.points, float).reshape(-1, 2)
    panels = {n: np.array(values, float) for n, values in picture.panels.items()}
    known = np.concatenate([[0.0], *(values[np.isfinite(values)] for values in panels.values())])
    scale = ScalarMappable(Normalize(known.min(), known.max() or 1), _COLOUR_MAP)
    width, height = np.ptp(points, axis=0) + (picture.cell or 0) if len(points) else (1, 1)
    across = (_WIDTH - 1.6) / max(len(panels), 1)
    down = np.clip(across * height / width if width else across, 1.2, 4.4)
    figure = Figure(figsize=(_WIDTH, down + 0.8), layout="compressed")
    grid = figure.subplots(1, max(len(panels), 1), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (name, values) in zip(grid, panels.items(), strict=False):
        _paint(axes, picture, points, scale.to_rgba(values))
        axes.set(title=shorten(name), aspect="equal")
        if picture.in_metres:
            label_metres(axes, float(np.abs(points).max(initial=0)))
            axes.label_outer()
        else:
            axes.set_axis_off()
    figure.colorbar(scale, ax=list(grid), label=shorten(picture.scale), aspect=25)
    return figure


def _paint(axes: Axes, picture: Heatmap, points: np.ndarray, colours: np.ndarray) -> None:
    axes.grid(visible=False)
    many = len(points) > _MAX_SHAPES
    if picture.cell is None:
        size = np.clip(9000 / max(len(points), 1), 4, 90)
        axes.scatter(points[:, 0], points[:, 1], size, colours, linewidths=0, rasterized=many)
        return
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * picture.cell / 2
    boxes = list(points[:, None] + corners)
    axes.add_collection(PolyCollection(boxes, color=colours, linewidths=0.2, rasterized=many))
    axes.margins(0)
    axes.autoscale_view()
