"""Writes one self-contained page for a run, or for several side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from testbed.errors import InputError
from testbed.report.charts import COLOURS, draw
from testbed.report.html import write_page
from testbed.report.maps import draw_map
from testbed.report.pictures import draw_picture
from testbed.report.run_charts import DRAWN_ROWS, RunSeries, comparison_charts, run_charts
from testbed.scenario.toml import literal, read_toml
from testbed.storage.run_reader import SavedRun, Span


def write_report(folders: Sequence[Path], out: Path, *, force: bool) -> None:
    if len(folders) > len(COLOURS):
        raise InputError(f"found {len(folders)} runs; a report compares at most {len(COLOURS)}")
    runs = [SavedRun(folder) for folder in folders]
    all_series = [RunSeries(run.summary, run.catalog, run.series(DRAWN_ROWS)) for run in runs]
    sections = run_charts(all_series[0]) if len(runs) == 1 else comparison_charts(all_series)
    faults = [run.faults() for run in runs]
    shaded = _label_faults(faults)
    write_page(
        "run.html",
        out,
        force=force,
        runs=runs,
        letters=ascii_uppercase,
        colours=COLOURS,
        faults=faults,
        metrics={m.name: m for run in runs for m in run.catalog.scope(per_phone=False)}.values(),
        guarantees={n: text for run in runs for n, text in run.catalog.guarantees.items()},
        differences=_differences(runs),
        maps=[
            (index, *draw_map(features, series.columns))
            for index, (run, series) in enumerate(zip(runs, all_series, strict=True))
            if (features := run.map())
        ],
        pictures=[
            (index, picture, draw_picture(picture))
            for index, run in enumerate(runs)
            for picture in run.pictures()
        ],
        sections={
            heading: [(chart, draw(chart, shaded)) for chart in charts]
            for heading, charts in sections.items()
        },
    )


def _label_faults(faults: Sequence[Sequence[Span]]) -> list[Span]:
    """A fault that not every run had is labelled with the letters of those that did."""
    letters: dict[Span, str] = defaultdict(str)
    for letter, spans in zip(ascii_uppercase, faults, strict=False):
        for span in dict.fromkeys(span._replace(nodes="", recovery=None) for span in spans):
            letters[span] += letter
    return [
        span if len(had) == len(faults) else span._replace(kind=f"{span.kind} ({', '.join(had)})")
        for span, had in letters.items()
    ]


def _differences(runs: Sequence[SavedRun]) -> dict[str, list[str]]:
    """The settings in which the runs differ."""
    if len(runs) == 1:
        return {}
    settings = [
        dict(_flatten(read_toml(run.folder / "scenario.toml"), ""), mode=run.summary["mode"])
        for run in runs
    ]
    keys = dict.fromkeys(key for each in settings for key in each)
    table = {key: [each.get(key, "-") for each in settings] for key in keys}
    return {key: values for key, values in table.items() if len(set(values)) > 1}


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}".lstrip("."))
    else:
        yield key, literal(value)
