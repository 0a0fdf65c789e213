"""A grid's means in words, the same in the terminal and on the page."""

from testbed.experiments.grid import label
from testbed.experiments.results import Estimate, Results, estimate
from testbed.report.formatting import number

_MAX_ROWS = 200


def with_interval(figure: Estimate, sign: bool = False) -> str:
    if figure.mean is None:
        return "-"
    text = "+" * (sign and figure.mean > 0) + number(figure.mean)
    return text if figure.high is None else f"{text} ± {number(_two(figure.high - figure.mean))}"


def _two(margin: float) -> float:
    return float(f"{margin:.2g}")


def means_table(results: Results, most: int) -> tuple[list[str], list[list[str]]]:
    """For each point its objective and the paired difference, then the next few metrics."""
    names = [metric.name for metric in results.telling_metrics()][:most]
    names, others = names or ["messages_sent"], dict(results.pairs())
    versus = [f"against {label(results.grid.axes[str(results.compared)][0])}"] if others else []
    rows = []
    for index, point in enumerate(results.points[:_MAX_ROWS]):
        cells = [with_interval(estimate(results.figures(index, name))) for name in names]
        if others:
            paired = index in others and results.difference(index, others[index], names[0])
            cells.insert(1, with_interval(paired, sign=True) if paired else "")
        runs = [run for run in results.runs[index] if run]
        broken = sorted({breach.guarantee for run in runs for breach in run.broken})
        notes = [f"{sum(run.error is not None for run in runs)} failed"]
        notes += [f"{sum(bool(run.broken) for run in runs)} broke {', '.join(broken)}"]
        note = "; ".join(text for text in notes if not text.startswith("0 "))
        rows.append([*map(label, point.values()), *cells, note])
    return [*results.grid.axes, names[0], *versus, *names[1:], ""], rows
