"""What a user can say about a trace file, where its content cannot."""

from typing import Annotated, Literal

from msgspec import Meta

from protocols.api import SECOND, Duration, Settings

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

DEFAULT_GAP = 1800 * SECOND


class TraceKeys(Settings, frozen=True):
    format: Format | None = None
    columns: dict[str, str] | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    area: Annotated[tuple[float, ...], Meta(min_length=4, max_length=4)] | None = None
    start: str | float | None = None
    end: str | float | None = None
    gap: Duration | None = None


def named(key: str) -> str:
    """For a message: the key as a scenario spells it, and as `testbed trace` does."""
    return f"{key} (--{key.replace('_', '-')})"
