"""Draws means and their confidence intervals against a setting, as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from testbed.report.charts import add_labels, as_svg, paper_style
from testbed.storage.sweep.results import Estimate, label
from testbed.text import shorten

_MARKERS = "os^Dvp<>h"
_MAX_MARKED = 25
_LEGEND_CHARACTERS = 70


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[object]
    y: Sequence[Estimate]
    colour: str
    is_limit: bool = False


@dataclass(frozen=True)
class CurveChart:
    title: str
    x_label: str
    caption: str
    curves: Sequence[Curve]
    panel: str = ""
    """A subtitle that tells it from the other charts of the same metric."""


def draw_curves(chart: CurveChart) -> bytes:
    with paper_style():
        figure = Figure(figsize=(4.6, 3.1))
        axes = figure.add_subplot()
        values = max((curve.x for curve in chart.curves), key=len)
        numeric = all(isinstance(x, int | float) and not isinstance(x, bool) for x in values)
        names = [shorten(curve.label, 44) for curve in chart.curves]
        drawn = [_draw(axes, chart, number, numeric) for number in range(len(names))]
        _set_x_ticks(axes, values, numeric)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if max(map(abs, axes.get_ylim())) >= 10_000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_xlabel(shorten(chart.x_label))
        axes.set_title(shorten(chart.panel), fontsize=7.5, pad=2)
        columns = max(min(_LEGEND_CHARACTERS // (max(map(len, names)) + 7), len(names)), 1)
        top = add_labels(figure, chart.title, drawn, names, columns)
        figure.subplots_adjust(0.145, 0.135, 0.96, top - 0.04 * bool(chart.panel))
        return as_svg(figure)


def _draw(axes: Axes, chart: CurveChart, number: int, numeric: bool) -> Line2D:
    """Draws one curve. On a categorical axis curves are offset, so that none hides another."""
    curve = chart.curves[number]
    x = np.array(curve.x if numeric else range(len(curve.x)), float)
    if not (numeric or curve.is_limit):
        x += (number - (len(chart.curves) - 1) / 2) * 0.025
    order = np.argsort(x)
    figures = np.array([(y.mean, y.low, y.high) for y in curve.y], float)
    x, (mean, low, high) = x[order], figures[order].T
    marked = len(x) <= _MAX_MARKED and not (curve.is_limit and len(x) > 1)
    style = "--" if curve.is_limit else "-"
    (line,) = axes.plot(
        x, mean, style, color=curve.colour, linewidth=1.1, markersize=4.5, fillstyle="none",
        marker=_MARKERS[number % len(_MARKERS)] if marked else "",
    )  # fmt: skip
    if marked:
        axes.vlines(x, low, high, curve.colour, linewidth=0.9)
    elif not curve.is_limit:
        axes.fill_between(x, low, high, color=curve.colour, alpha=0.18, linewidth=0)
    return line


def _set_x_ticks(axes: Axes, values: Sequence[object], numeric: bool) -> None:
    if not numeric:
        step = ceil(len(values) / 8)
        room = 64 // len(values[::step])
        names = [shorten(label(value), room) for value in values[::step]]
        axes.set_xticks(range(0, len(values), step), names, fontsize=7.5)
        axes.set_xlim(-0.4, len(values) - 0.6)
        return
    numbers = np.sort(np.array(values, float))
    if len(numbers) <= _MAX_MARKED and 0 < 20 * numbers[0] <= numbers[-1] >= 4 * np.median(numbers):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        ticks = numbers[:: ceil(len(numbers) / 7)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        whole = not (numbers % 1).any()
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 2.5, 5, 10]))
