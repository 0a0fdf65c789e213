"""The page of a sweep, and the plots of any grid."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from testbed.experiments.grid import label
from testbed.experiments.results import Estimate, Results, estimate
from testbed.experiments.tables import means_table
from testbed.report.charts import BLACK, COLOURS, colour
from testbed.report.curves import Curve, Plot, draw_curves
from testbed.report.html import write_page
from testbed.text import read_text

_MAX_PLOTS = 40
_NETWORK = {"messages_sent": "Messages handed to links.", "radio_joules": "All phones together."}


def describe_point(point: Mapping[str, Any]) -> str:
    """Text stands for itself, and a number gets the last word of its key."""
    texts = {key: label(value) for key, value in point.items()}
    return ", ".join(
        text if text[:1].isalpha() and isinstance(point[key], str)
        else f"{key.rpartition('.')[2]} = {text}"
        for key, text in texts.items()
    )  # fmt: skip


def across_key(results: Results) -> str | None:
    """The first key that is not the policy, if there is one."""
    keys = list(results.grid.axes)
    return next((key for key in keys if key != "protocol.policy"), keys[0] if keys else None)


def _lines(results: Results, panels: Sequence[str]) -> dict[str, dict[str, list[int]]]:
    """By plot and then by line, the points along it."""
    across = across_key(results)
    plots: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, point in enumerate(results.points):
        panel = describe_point({key: point[key] for key in panels})
        line = describe_point({k: v for k, v in point.items() if k != across and k not in panels})
        plots[panel][line].append(index)
    return plots


def metric_plots(
    results: Results, name: str, limit: str | None, about: str, panels: Sequence[str] = ()
) -> Iterator[Plot]:
    """A plot for each value of the keys in `panels`, and more if it has too many lines."""
    across = across_key(results)

    def curve(text: str, points: list[int], metric: str, ink: str) -> Curve:
        x = [results.points[index][across] if across else "" for index in points]
        y = [estimate(results.figures(index, metric)) for index in points]
        return Curve(text or metric, x, y, ink, is_limit=metric != name)

    for panel, lines in _lines(results, panels).items():
        listed = list(lines.items())
        for start in range(0, len(listed), len(COLOURS)):
            some = listed[start : start + len(COLOURS)]
            curves = [curve(text, points, name, colour(n)) for n, (text, points) in enumerate(some)]
            limits = [curve(limit, points, limit, BLACK) for _, points in some] if limit else []
            if all([y.mean for y in each.y] == [y.mean for y in limits[0].y] for each in limits):
                curves += [each for each in limits[:1] if any(y.runs for y in each.y)]
            if any(y.runs for each in curves for y in each.y):
                yield Plot(name, across or "", about, curves, panel)


def _difference_plots(results: Results, name: str) -> Iterator[Plot]:
    across, others = across_key(results), dict(results.pairs())
    if not others or across is None or across == results.compared:
        return
    lines = [line for line in _lines(results, ())[""].items() if line[1][0] in others]
    curves = [
        Curve(
            text,
            [results.points[index][across] for index in points],
            [results.difference(index, others[index], name) for index in points],
            colour(n + 1),
        )
        for n, (text, points) in enumerate(lines[: len(COLOURS)])
    ]
    first = label(results.grid.axes[str(results.compared)][0])
    if any(y.runs for curve in curves for y in curve.y):
        zero = Curve(
            first, curves[0].x, [Estimate(1, 0, None, None)] * len(curves[0].x), BLACK, True
        )
        caption = f"{name} less that of {first}, paired by seed."
        yield Plot(f"Difference in {name}", across, caption, [*curves, zero])


def write_sweep_report(results: Results, folder: Path, out: Path, *, force: bool) -> None:
    metrics = [(m.name, m.versus, m.help) for m in results.telling_metrics()]
    metrics += [(name, None, about) for name, about in _NETWORK.items()]

    def plots() -> Iterator[Plot]:
        for index, metric in enumerate(metrics):
            yield from metric_plots(results, *metric)
            if not index:
                yield from _difference_plots(results, metric[0])

    errors = dict.fromkeys(run.error for run in results.done if run.error is not None)
    write_page(
        "sweep.html",
        out,
        force=force,
        title=folder.resolve().name,
        results=results,
        table=means_table(results, 5),
        plots=[(plot, draw_curves(plot)) for plot in islice(plots(), _MAX_PLOTS)],
        errors=list(errors)[:10],
        scenario=read_text(folder / "scenario.toml", 10**8),
    )
