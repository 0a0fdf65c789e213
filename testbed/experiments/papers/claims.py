"""Measures a paper's claim on the results of a sweep."""

from collections.abc import Iterator
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple

from testbed.experiments.papers.definitions import Claim, Keys, PaperFigure
from testbed.report.formatting import number
from testbed.storage.sweep.results import Estimate, GridResults, estimate


class ClaimResult(NamedTuple):
    measured: str
    holds: bool | None
    """None if nothing could be measured."""


def column_along(
    results: GridResults, figure: PaperFigure, point: int, name: str
) -> tuple[list[float], list[Estimate]]:
    """The means of a column against the figure's `along`, as far as every seed has values."""
    along = str(figure.along).rpartition(".")[2]
    runs = [run.columns for run in results.runs[point] if run and run.columns.get(along)]
    x = min(
        ([(each or 0) + (along == "slot") for each in r[along]] for r in runs), key=len, default=[]
    )
    columns = [run[name][: len(x)] for run in runs if len(run[name]) >= len(x)]
    if figure.per_slot:
        totals = [[0, *((mean or 0) * n for mean, n in zip(c, x, strict=True))] for c in columns]
        edges = [0, *x]
        steps = range(len(x))
        columns = [[(t[i + 1] - t[i]) / (edges[i + 1] - edges[i]) for i in steps] for t in totals]
    return (x, list(map(estimate, zip(*columns, strict=True)))) if columns else ([], [])


def evaluate_claim(claim: Claim, figure: PaperFigure, results: GridResults) -> ClaimResult:
    values = list(_values(claim, figure, results))
    if not values:
        return ClaimResult(f"{claim.measure}: not measured", None)
    value = {"least": min, "most": max, "mean": fmean}[claim.take](values)  # type: ignore[operator]
    too_low = claim.at_least is not None and value < claim.at_least - 1e-9
    too_high = claim.at_most is not None and value > claim.at_most + 1e-9
    return ClaimResult(f"{claim.measure}: {_format_value(claim, value)}", not (too_low or too_high))


def criterion(claim: Claim) -> str:
    limits = {"at least": claim.at_least, "at most": claim.at_most}
    parts = (f"{word} {_format_value(claim, n)}" for word, n in limits.items() if n is not None)
    return " and ".join(parts)


def _format_value(claim: Claim, value: float) -> str:
    if claim.form == "value":
        return number(value)
    if claim.form == "ratio":
        return f"{value:.3g}x"
    return f"{100 * value:.1g}%" if 0 < abs(value) < 0.0005 else f"{value + 0:.1%}"


def _as_lists(keys: Keys) -> dict[str, list[Any]]:
    return {key: value if isinstance(value, list) else [value] for key, value in keys.items()}


def _values(claim: Claim, figure: PaperFigure, results: GridResults) -> Iterator[float]:
    def mean(point: dict[str, Any], name: str) -> float | None:
        if point not in results.points:
            return None
        index = results.points.index(point)
        if figure.along is None:
            return estimate(results.figures(index, name)).mean
        x, y = column_along(results, figure, index, name)
        low, high = claim.during or (max(x, default=0),) * 2
        return estimate([e.mean for at, e in zip(x, y, strict=True) if low <= at <= high]).mean

    where, against = _as_lists(claim.where), _as_lists(claim.against)
    for point in results.points:
        if any(point[key] not in values for key, values in where.items()):
            continue
        if (value := mean(point, claim.metric)) is None:
            continue
        if not (against or claim.versus):
            yield value
            continue
        for change in product(*against.values()):
            other = point | dict(zip(against, change, strict=True))
            if reference := mean(other, claim.versus or claim.metric):
                gain = (value - reference) / abs(reference)
                yield {"gain": gain, "saving": -gain}.get(claim.form, value / reference)
