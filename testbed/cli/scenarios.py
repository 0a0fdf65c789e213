"""`testbed list`, `new` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.shared import Settings, Source, load_and_warn, reserve_stdout
from testbed.errors import InputError


def list_scenarios() -> None:
    """List the shipped scenarios."""
    from testbed.scenario.shipped import shipped_scenarios, summary_line

    shipped = shipped_scenarios()
    for name, path in shipped.items():
        print(f"{name:{max(map(len, shipped))}}  {summary_line(path)}")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `testbed list`.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="The copy. [default: NAME.toml]")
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


def check(source: Source, settings: Settings = None) -> None:
    """Check a scenario, and print it with its defaults filled in."""
    with reserve_stdout():
        scenario = load_and_warn(source, settings or [])
    print(scenario.to_toml(), end="")
