"""One run as a process is asked for it, and what comes back."""

from pathlib import Path, PurePath

from msgspec import Struct

from protocols.api.pictures import Picture
from testbed.storage.summary import Figure


class Extras(Struct, frozen=True):
    """What is wanted besides the summary."""

    columns: tuple[str, ...] = ()
    table: str | None = None
    """That the columns are of; by default they are the series'."""
    pictures: bool = False


class Job(Struct, frozen=True):
    scenario: str
    """As TOML, with absolute paths."""
    seed: int
    extras: Extras = Extras()
    hunting: bool = False
    """Read the metrics as often as a plain run would, and stop at a broken guarantee."""
    root: str | None = None
    """The folder into which its files have been copied, on a machine that lacks them."""


class Breach(Struct, frozen=True):
    guarantee: str
    slot: int
    detail: str


class Outcome(Struct, frozen=True, omit_defaults=True):
    error: str | None = None
    refused: bool = False
    """Whether the error is that the scenario is not valid."""
    slots: int = 0
    seconds: float = 0.0
    digest: str | None = None
    metrics: dict[str, Figure] = {}
    network: dict[str, Figure] = {}
    broken: list[Breach] = []
    columns: dict[str, list[Figure]] = {}
    pictures: list[Picture] = []

    @property
    def error_line(self) -> str | None:
        """Who failed, and the last line of the traceback."""
        if self.error is None:
            return None
        first, *rest = self.error.strip().splitlines() or [""]
        return " ".join([first, *rest[-1:]])


def under(root: str | None, path: str | PurePath) -> Path:
    """Where the copy of a file lies. It keeps its place among the others."""
    if root is None:
        return Path(path)
    parts = str(path).replace("\\", "/").replace(":", "").split("/")
    return Path(root, *(part for part in parts if part != ".."))
