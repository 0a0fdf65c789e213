"""What a person sees: progress, then the verdict. Without a terminal it is plain text."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from protocols.api.judge import Metric, declared_metrics
from testbed.results.figures import Summary
from testbed.results.referee import Figure
from testbed.results.sink import Sink, Tables
from testbed.scenario.model import Scenario

_PHONES_SHOWN = 10
_QUIET_SECONDS = 0.7


class ProgressBar(Sink):
    """On standard error, and only once a run has proved long."""

    def __init__(self, slots: int) -> None:
        self._progress = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("slots"),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
        )
        self._task = self._progress.add_task("", total=slots)
        self._due = time.monotonic() + _QUIET_SECONDS

    def slot_done(self, slots_done: int) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.1
            self._progress.update(self._task, completed=slots_done)
            self._progress.start()

    def finish(self, summary: Summary, tables: Tables) -> None:
        if self._progress.live.is_started:
            self._progress.stop()


def show_summary(scenario: Scenario, summary: Summary, folder: Path) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    metrics = declared_metrics(scenario.protocol_type.judge)
    slots = f"{summary['slots']:,}"
    if not summary["complete"]:
        slots = f"stopped after {slots} of {scenario.run.slots:,}"
    phones = f"{scenario.phone_count:,} phone{'s' * (scenario.phone_count > 1)}"
    title = f"{scenario.name}: {phones}, {slots} slots, seed {summary['seed']}"
    if not summary["slots"]:
        console.print(f"{title}\nWrote {folder}", soft_wrap=True)
        return
    blocks = [
        Text(title, "bold"),
        _metrics([metric for metric in metrics if not metric.per_phone], summary["metrics"]),
        _phones([metric for metric in metrics if metric.per_phone], summary["phones"]),
        _traffic(summary),
        _guarantees(summary),
    ]
    for block in blocks:
        if not isinstance(block, Table) or block.rows:
            if console.is_terminal:
                console.print(block)
            else:  # tables pad their last column
                with console.capture() as capture:
                    console.print(block)
                console.out("\n".join(line.rstrip() for line in capture.get().splitlines()))
            console.line()
    console.print(f"Wrote {folder} ({summary['wall_seconds']:.1f} s)", soft_wrap=True)


def _table(*, header: bool = False) -> Table:
    return Table(box=None, show_header=header, pad_edge=False, header_style="dim")


def _number(figure: Figure) -> str:
    if figure is None:
        return "-"
    if isinstance(figure, int) or abs(figure) >= 1000:
        return f"{figure:,.0f}"
    return f"{figure:.4g}"


def _metrics(metrics: Sequence[Metric], figures: Mapping[str, Figure]) -> Table:
    table = _table()
    table.add_column(no_wrap=True)
    table.add_column(no_wrap=True)
    partners = {metric.versus for metric in metrics}
    for metric in metrics:
        if metric.name in partners:
            continue
        figure, about = figures[metric.name], Text(metric.help, "dim")
        if metric.versus and figure is not None and (partner := figures.get(metric.versus)):
            about = Text(f"{figure / partner:.1%} of the {metric.versus}, {_number(partner)}")
        style = "bold" if metric.versus else ""
        table.add_row(metric.name, _number(figure), about, style=style)
    return table


def _phones(metrics: Sequence[Metric], phones: Mapping[str, Mapping[str, Figure]]) -> Table:
    """The metrics that have a partner, or else all. Of many phones, those nearest their limit."""
    known = {metric.name for metric in metrics}
    pairs = [(metric.name, metric.versus) for metric in metrics if metric.versus in known]
    names = [name for pair in pairs for name in pair if name] or [m.name for m in metrics]
    names.append("radio_joules")
    shown, which = list(phones), "the first"
    if pairs and len(phones) > _PHONES_SHOWN:
        name, limit = pairs[0]
        shown.sort(key=lambda n: (phones[n][limit or name] or 0) - (phones[n][name] or 0))
        which = f"by {name} against {limit}, the top"
    table = _table(header=True)
    for name in ("phone", *names):
        table.add_column(name, justify="right")
    for phone in shown[:_PHONES_SHOWN]:
        table.add_row(phone, *(_number(phones[phone][name]) for name in names))
    if len(phones) > _PHONES_SHOWN:
        table.caption = f"{which} {_PHONES_SHOWN} of {len(phones):,}"
        table.caption_justify = "left"
    return table


def _traffic(summary: Summary) -> Table:
    network, radio = summary["network"], summary["radio"]
    fates = {
        "sent": network["sent"],
        "duplicated": network["duplicated"],
        "delivered": network["delivered"],
        **{f"dropped ({reason})": count for reason, count in network["dropped"].items()},
        "in flight": network["in_flight"],
    }
    counts = [f"{count:,} {fate}" for fate, count in fates.items() if count or fate == "sent"]
    if network["latency_seconds"] is not None:
        counts.append(f"{_number(round(network['latency_seconds'] * 1000, 3))} ms each way")
    states = (f"{_number(radio[f'{s}_joules'])} {s}" for s in ("promotion", "active", "tail"))
    table = _table()
    table.add_row("messages", ", ".join(counts))
    table.add_row("radio", f"{_number(radio['joules'])} J: {', '.join(states)}")
    if coordination := summary.get("coordination"):
        parts = [f"{summary['processes']}, ready in {coordination['startup_seconds']:.1f} s"]
        parts += [f"{n:,} refused ({reason})" for reason, n in coordination["refused"].items()]
        table.add_row("processes", ", ".join(parts))
    if lag := summary.get("lag"):
        mean, worst = (_number(lag[f"{kind}_seconds"] * 1000) for kind in ("mean", "worst"))
        table.add_row("lag", f"{mean} ms of emulated time on average, {worst} ms at worst")
    return table


def _guarantees(summary: Summary) -> Table:
    table = _table()
    for verdict in summary["guarantees"]:
        if verdict["held"]:
            outcome = Text("held", "green")
            detail = f"at worst {verdict['ratio']:.1%} of its bound" if verdict["ratio"] else ""
        else:
            outcome = Text("BROKEN", "bold red")
            detail = f"first in slot {verdict['first_broken']:,}, {verdict['detail']}"
        table.add_row(verdict["name"], outcome, detail)
    return table
