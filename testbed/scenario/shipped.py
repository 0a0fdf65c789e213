"""The scenarios that come with the package."""

from pathlib import Path

import protocols
from testbed.errors import InputError
from testbed.scenario.schema import suggest


def shipped_folder(name: str) -> Path:
    """Finds a data folder, which is inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "_shipped" / name
    return folder if folder.is_dir() else package.parent / name


def shipped_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in shipped_folder("scenarios").glob("*.toml")))


def summary_line(path: Path) -> str:
    """A shipped scenario's first line is a comment that says what it is."""
    return path.read_text("utf-8").partition("\n")[0].removeprefix("# ")


def find_shipped(name: str, problem: str = "no such shipped scenario") -> Path:
    shipped = shipped_scenarios()
    if name not in shipped:
        raise InputError(f"{name}: {problem}; {suggest(name, shipped)}")
    return shipped[name]


def find_policy_template(protocol: str) -> Path:
    found = Path(protocols.__path__[0]).glob("*/policies/template.py")
    templates = dict(sorted((path.parent.parent.name, path) for path in found))
    if protocol not in templates:
        raise InputError(
            f"{protocol}: no such protocol with policies; {suggest(protocol, templates)}"
        )
    return templates[protocol]


def find_scenario(source: str | Path) -> Path:
    """Looks for a file, then a shipped scenario of that name, then a run folder's scenario."""
    path = Path(source)
    try:
        if path.exists() and not path.is_dir():
            return path
        if str(source) not in shipped_scenarios() and (path / "scenario.toml").is_file():
            return path / "scenario.toml"
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None
    return find_shipped(str(source), "no such file or shipped scenario")
