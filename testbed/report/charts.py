"""Draws lines against slots as SVG, at the size of one column of a paper."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from testbed.storage.run_reader import Span

# Okabe and Ito's colours, which stay distinct to colour-blind readers; then three of Tol's.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#332288", "#999933", "#882255",
)  # fmt: skip
BLACK = "#222222"
_SHADES = ("#d9d9d9", "#fbe3b5", "#d5e8f7", "#f3d3df", "#d9efd9", "#e2dbf3", "#f6f1b5", "#cdeeee")

_STYLE = {
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "svg.hashsalt": "testbed",
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Line:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    colour: str
    style: Literal["-", "--"] = "-"

    @property
    def is_empty(self) -> bool:
        return not np.isfinite(self.y).any()


@dataclass(frozen=True)
class Chart:
    """`panels` share their axes and legend. With several, each has its name beside it."""

    title: str
    caption: str
    panels: dict[str, list[Line]]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@contextmanager
def paper_style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # not the user's own style
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # such as a glyph that the font lacks
        yield


def as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def draw(chart: Chart, faults: Sequence[Span]) -> bytes:
    with paper_style():
        figure = Figure(figsize=(4.6, 3.1))
        several = len(chart.panels) > 1
        grid = figure.subplots(len(chart.panels), sharex=True, sharey=True, squeeze=False)[:, 0]
        legend = {}
        for axes, (name, lines) in zip(grid, chart.panels.items(), strict=True):
            for number, line in enumerate(lines):
                layer = 3 if line.style == "--" else 2 - number / 100  # limits, then the first
                (drawn,) = axes.plot(
                    line.x, line.y, line.style, color=line.colour, zorder=layer,
                    linewidth=0.8 if several else 1.2, marker="o" if len(line.x) == 1 else "",
                )  # fmt: skip
                legend[line.label] = drawn
            if several:
                axes.text(1.01, 0.5, name, transform=axes.transAxes, va="center", fontsize=7.5)
        lines = [line for panel in chart.panels.values() for line in panel]
        _set_limits(grid[-1], lines, ticks=2 if several else 5)
        patches = {kind: patch for axes in grid for kind, patch in _shade(axes, faults).items()}
        handles, labels = [*legend.values(), *patches.values()], [*legend, *patches]
        columns = 4 if sum(sorted(map(len, labels))[-4:]) <= 38 else 3
        top = add_labels(figure, chart.title, handles, labels, columns)
        figure.subplots_adjust(0.135, 0.135, 0.87 if several else 0.96, top, hspace=0.25)
        return as_svg(figure)


def add_labels(figure: Figure, title: str, lines: list[Any], names: list[str], ncols: int) -> float:
    """Adds title and legend, and returns the axes' top. Fixed margins are quick, and line up."""
    top = 0.965 - 0.048 * max(ceil(len(names) / ncols), 2)
    figure.text(0.02, (top + 0.135) / 2, title, rotation=90, ha="center", va="center")
    if any(names):
        figure.legend(
            lines, names, ncols=ncols, fontsize=7.5, loc="lower center",
            bbox_to_anchor=(0.54, top), columnspacing=1.4, labelspacing=0.3,
        )  # fmt: skip
    return top


def _set_limits(axes: Axes, lines: Sequence[Line], ticks: int) -> None:
    values = np.concatenate([line.y for line in lines])
    values = values[np.isfinite(values)]
    low, high = min(values.min(), 0), max(values.max(), 0)
    margin = (high - low) or 1
    axes.set_ylim(low - 0.02 * margin, high + (0.06 if high > low else 1) * margin)
    axes.set_xlim(0, max(line.x[-1] for line in lines))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    for axis, largest in ((axes.xaxis, axes.get_xlim()[1]), (axes.yaxis, max(high, -low))):
        if largest >= 10_000:
            axis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlabel("Slot")


def _shade(axes: Axes, faults: Sequence[Span]) -> dict[str, Patch]:
    end = axes.get_xlim()[1]
    patches = {}
    for number, kind in enumerate(sorted({fault.kind for fault in faults})):
        shade = _SHADES[number % len(_SHADES)]
        spans = _merged([(f.start, f.end or end) for f in faults if f.kind == kind], end / 1000)
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=shade, alpha=0.7,
            linewidth=0.4, zorder=0,
        )  # fmt: skip
        patches[kind] = Patch(color=shade, alpha=0.7)
    return patches


def _merged(spans: Sequence[tuple[float, float]], least_gap: float) -> list[tuple[float, float]]:
    """Merges spans closer than `least_gap` into (start, length), so that few bars are drawn."""
    merged: list[list[float]] = []
    for start, end in sorted(spans):
        if merged and start - merged[-1][1] < least_gap:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return [(start, end - start) for start, end in merged]
