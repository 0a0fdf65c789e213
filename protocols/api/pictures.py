"""The pictures that a judge can add to the report. As data, they need no protocol code to draw."""

from msgspec import Struct


class Lane(Struct, frozen=True):
    """One row of a `Timeline`. Times are in nanoseconds. Spans that overlap are stacked."""

    label: str
    spans: list[tuple[int, int]] = []
    marks: list[int] = []
    failed: list[tuple[int, int]] = []
    """Spans to show in red."""


class Timeline(Struct, frozen=True, tag="timeline"):
    title: str
    caption: str
    lanes: list[Lane]


class Heatmap(Struct, frozen=True, tag="heatmap"):
    """Maps side by side, on one colour scale. Each panel has a value for each point."""

    title: str
    caption: str
    scale: str
    """What the colours measure."""
    points: list[tuple[float, float]]
    panels: dict[str, list[float | None]]
    cell: tuple[float, float] | None = None
    """The width and height of a box to fill around each point. Without it, points are dots."""
    in_metres: bool = True
    """False if the points are not real positions. The maps then have no axes."""

    def __post_init__(self) -> None:
        for name, values in self.panels.items():
            if len(values) != len(self.points):
                raise ValueError(f"{name!r} has {len(values)} values for {len(self.points)} points")


Picture = Timeline | Heatmap
