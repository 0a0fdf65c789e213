"""The scenario keys of profit-maximising control. The defaults are the paper's."""

from typing import Annotated, Literal

from msgspec import Meta

from protocols.api import File, Settings

MAX_TYPES = 32

_Amount = Annotated[float, Meta(ge=0, le=1_000_000)]
_Rate = Annotated[float, Meta(ge=0.000001, le=1_000_000)]
_PER_TYPE = Meta(min_length=1, max_length=MAX_TYPES)
_Slots = Annotated[int, Meta(ge=1, le=10**9)]


class PocSettings(Settings, frozen=True):
    policy: Literal["paper", "lean", "random", "greedy"] = "paper"
    view: Literal["ledger", "reported"] = "ledger"
    V: _Amount = 100.0
    types: Annotated[int, Meta(ge=1, le=MAX_TYPES)] | None = None
    alpha: Annotated[tuple[_Rate, ...], _PER_TYPE] | _Rate = 1.0
    beta: Annotated[tuple[_Amount, ...], _PER_TYPE] | _Amount | None = None
    k: _Amount = 1.0
    p_max: Annotated[int, Meta(ge=1, le=1_000_000)] = 1
    arrivals: Annotated[tuple[_Amount, ...], _PER_TYPE] | _Amount | None = None
    arrivals_file: File | None = None
    load: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    patience: Annotated[int, Meta(ge=4, le=10**9)] = 100
    orphans: Literal["dispatch", "abandon"] = "dispatch"
    hoard: bool = False


class PhoneSettings(Settings, frozen=True):
    most_offer: Annotated[int, Meta(ge=0, le=10**9)] = 1000
    least_gap: _Slots = 100
    most_gap: _Slots = 1000
