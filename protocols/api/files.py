"""The user's files, which the run reads on a protocol's behalf."""

import typing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from protocols.api.settings import Duration, Settings

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

File = Path
"""As a key's type: a path, relative to the scenario."""

Format = Literal[
    "positions",
    "visits",
    "towers",
    "geolife",
    "tdrive",
    "gowalla",
    "gpx",
    "sumo",
    "ns2",
    "bonnmotion",
    "one",
    "graphml",
    "mahimahi",
]


class TraceKeys(Settings, frozen=True):
    """What a user can say about a trace file, where its content cannot."""

    format: Format | None = None
    columns: dict[str, str] | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    area: Annotated[tuple[float, ...], Meta(min_length=4, max_length=4)] | None = None
    start: str | float | None = None
    end: str | float | None = None
    gap: Duration | None = None


class TraceFile(TraceKeys, frozen=True, kw_only=True):
    file: File


@dataclass(frozen=True, eq=False)
class Sightings:
    """Calls, check-ins or fixes. Each array has an item a record, by user and then by time."""

    users: list[str]
    user: "NDArray[np.int64]"
    time: "NDArray[np.int64]"
    """Nanoseconds on the local wall clock, from the start of 1970 if `dated`."""
    dated: bool
    places: list[str]
    place: "NDArray[np.int64] | None"
    points: "NDArray[np.float64] | None"
    """Rows of metres east and north."""


class Files(typing.Protocol):
    """Each file is read once. `key` is the dotted key to blame for a bad one."""

    def counts(self, key: str, file: File) -> list[list[int]]:
        """The rows of a table of whole numbers, without its header."""

    def sightings(
        self, key: str, trace: TraceFile, zone: str | None = None, zone_key: str | None = None
    ) -> Sightings:
        """`zone` is the wall clock's time zone; by default the trace's own `timezone`, or UTC.

        `zone_key` is the key to blame for a bad one.
        """
