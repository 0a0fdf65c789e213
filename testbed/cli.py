"""The `testbed` command. Each command imports what it needs, so that `--help` is quick."""

import json
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.scenario.model import Scenario

BROKEN, BAD_INPUT, FAILED, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="Run mobile crowdsensing algorithms over emulated cellular networks.\n\n"
    "Start with: testbed run correlated",
    epilog="Exit status: 0 done, 1 a guarantee was broken, 2 bad input, 3 the run failed, "
    "130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A file, a run folder, or a name from `testbed list`."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key, such as protocol.V=100 or link.delay=80ms. May be repeated.",
    ),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("crowdsensing-testbed"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    source: Source,
    settings: Settings = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Override the seed.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. [default: runs/NAME-N]")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a run in that folder.")] = False,
    log_messages: Annotated[
        bool, typer.Option("--log-messages", help="Write each message's fate to messages.csv.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")
    ] = False,
) -> None:
    """Run a scenario and write its results to a folder."""
    from testbed.results.folder import RunFolder, fresh_folder
    from testbed.results.sink import Sink
    from testbed.runner import execute
    from testbed.terminal import ProgressBar, show_summary

    with _reserve_stdout(as_json):
        scenario = _load(source, [*(settings or ()), *([] if seed is None else [f"seed={seed}"])])
        with _deferred_interrupt() as interrupted:
            folder = out or fresh_folder(Path("runs"), scenario.name)
            sinks: list[Sink] = [
                RunFolder(folder, scenario, force=force, log_messages=log_messages)
            ]
            if sys.stderr.isatty():
                sinks.append(ProgressBar(scenario.run.slots))
            try:
                summary = execute(
                    scenario, sinks, log_messages=log_messages, should_stop=interrupted
                )
            except RunError as error:
                raise RunError(f"{error}\nThe results so far are in {folder}") from None
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        show_summary(scenario, summary, folder)
    if not summary["complete"]:
        raise typer.Exit(INTERRUPTED)
    if not all(verdict["held"] for verdict in summary["guarantees"]):
        raise typer.Exit(BROKEN)


@app.command("list")
def list_scenarios() -> None:
    """List the shipped scenarios."""
    from testbed.scenario.shipped import shipped_scenarios, summary_line

    shipped = shipped_scenarios()
    for name, path in shipped.items():
        print(f"{name:{max(map(len, shipped))}}  {summary_line(path)}")


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `testbed list`.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The copy. [default: NAME.toml]")
    ] = None,
) -> None:
    """Copy a shipped scenario to edit."""
    from testbed.scenario.shipped import find_shipped

    original = find_shipped(name)
    file = file or Path()
    try:
        if file.is_dir():
            file /= original.name
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(original.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; name another file") from None
    print(f"Wrote {file}. Edit it, then: testbed run {file}")


@app.command()
def check(source: Source, settings: Settings = None) -> None:
    """Check a scenario, and print it with its defaults filled in."""
    with _reserve_stdout(True):
        scenario = _load(source, settings or [])
    print(scenario.to_toml(), end="")


def _load(source: str, settings: list[str]) -> "Scenario":
    from testbed.scenario.loader import load

    scenario = load(source, settings)
    for warning in scenario.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return scenario


@contextmanager
def _reserve_stdout(reserved: bool) -> Iterator[None]:
    """Send whatever a plug-in prints to standard error."""
    with redirect_stdout(sys.stderr if reserved else sys.stdout):
        yield


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C or SIGTERM asks the run to stop after this slot; the second insists."""
    asked = False

    def handle(*_: object) -> None:
        nonlocal asked
        if asked:
            raise KeyboardInterrupt
        asked = True

    earlier = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def main() -> None:
    try:
        app(prog_name="testbed")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except Exception:  # Python's own status, 1, would read as a broken guarantee
        traceback.print_exc()
        sys.exit(FAILED)
