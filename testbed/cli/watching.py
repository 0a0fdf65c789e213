"""`testbed report`, `export` and `stack`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.shared import flag, option
from testbed.errors import InputError

Force = Annotated[bool, flag("--force", "Replace a file that the testbed did not write.")]


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Run folders, or one of a sweep.")
    ],
    out: Annotated[
        Path | None, option("FILE", "[default: RUN/report.html, or for several comparison.html]")
    ] = None,
    force: Force = False,
) -> None:
    """Write one HTML page for a run, or to compare several."""
    from testbed.report.page import write_report

    out = out or (runs[0] / "report.html" if len(runs) == 1 else Path("comparison.html"))
    if len(runs) == 1 and (runs[0] / "sweep.json").is_file():
        from testbed.report.sweeps import write_sweep_report
        from testbed.storage.sweep.folder import read_sweep

        write_sweep_report(read_sweep(runs[0]), runs[0], out, force=force)
    else:
        write_report(runs, out, force=force)
    print(f"Wrote {out}")


def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path, option("FILE", "The OpenMetrics file to write.")],
    force: Force = False,
) -> None:
    """Write a finished run's metrics, for backfilling Prometheus."""
    from testbed.metrics import backfill

    start, end = backfill.export(run, out, force=force)
    print(f"Wrote {out}, from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC. Next:")
    print(f"  promtool tsdb create-blocks-from openmetrics {shlex.quote(str(out))} DATABASE")


def stack(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where.")] = Path("testbed-stack"),
    metrics: Annotated[int, option("PORT", "The port to scrape. [default: 9464]")] = 9464,
    force: Annotated[bool, flag("--force", "Replace files that differ.")] = False,
) -> None:
    """Write out Prometheus and Grafana, ready to start."""
    from testbed.metrics.stack import write_stack

    if not 0 < metrics < 65536:
        raise InputError(f"--metrics: found {metrics}; expected a port from 1 to 65535")
    write_stack(folder, metrics, force=force)
    print(f"Wrote {folder}. Next:")
    print(f"  docker compose -f {shlex.quote(str(folder / 'compose.linux.yml'))} up -d")
    print("    (on a Mac, compose.mac.yml)")
    print(f"  testbed run correlated-lossy --metrics {metrics} --speed 10")
    print("Then open http://127.0.0.1:3000")
