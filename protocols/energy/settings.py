"""The scenario keys of energy-optimal task scheduling. The defaults are the paper's."""

from typing import Annotated, Literal

from msgspec import Meta

from protocols.api import SECOND, Duration, Settings, Share

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE

_Span = Annotated[Duration, Meta(ge=1)]
_Qoss = Annotated[float, Meta(gt=0, le=1)]
_Name = Annotated[str, Meta(min_length=1, max_length=100)]


class SensorKeys(Settings, frozen=True):
    energy_mas: Annotated[float, Meta(ge=0.001, le=1_000_000)] | None = None
    sigma: _Span | None = None


class TaskKeys(Settings, frozen=True):
    sensors: Annotated[tuple[_Name, ...], Meta(min_length=1, max_length=32)]
    name: _Name | None = None
    start: Duration | None = None
    duration: Duration | None = None
    every: _Span | None = None
    instants: Annotated[tuple[Duration, ...], Meta(min_length=1, max_length=100_000)] | None = None
    qoss: _Qoss = 0.8
    sigma: _Span | None = None
    arrives: Duration = 0
    phones: Annotated[tuple[int, ...], Meta(min_length=1)] | None = None


class GeneratorKeys(Settings, frozen=True):
    count: Annotated[int, Meta(ge=1, le=1000)] = 15
    multi: Share = 0.5
    duration: Duration = 2 * HOUR
    every: _Span = 2 * MINUTE
    qoss: _Qoss = 0.8
    start_step: _Span = HOUR
    notice: Duration | None = None


class EnergySettings(Settings, frozen=True):
    policy: Literal["best", "paper", "exact", "baseline"] = "best"
    tasks: Annotated[tuple[TaskKeys, ...], Meta(min_length=1, max_length=1000)] | None = None
    generate: GeneratorKeys | None = None
    sensors: Annotated[dict[str, SensorKeys], Meta(max_length=26)] | None = None
    hold: Duration = 0
