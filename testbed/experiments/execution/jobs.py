"""A job: the description of one run that is sent to a worker process."""

from pathlib import Path, PurePath

from msgspec import Struct


class Extras(Struct, frozen=True):
    """What a job should return besides the run's summary."""

    columns: tuple[str, ...] = ()
    table: str | None = None
    """The judge's table that `columns` are from; by default they are from the series."""
    pictures: bool = False


class Job(Struct, frozen=True):
    scenario: str
    """As TOML, with absolute paths."""
    seed: int
    extras: Extras = Extras()
    hunting: bool = False
    """Read the metrics as often as a plain run would, and stop at a broken guarantee."""
    root: str | None = None
    """On a remote machine, the folder into which the scenario's files were copied."""


def copied_path(root: str | None, path: str | PurePath) -> Path:
    """The path of a file's copy under `root`. Copies keep their relative positions."""
    if root is None:
        return Path(path)
    parts = str(path).replace("\\", "/").replace(":", "").split("/")
    return Path(root, *(part for part in parts if part != ".."))
