"""The scenario keys of echo."""

from typing import Annotated

from msgspec import Meta

from protocols.api import Settings, Size


class EchoSettings(Settings, frozen=True):
    per_slot: Annotated[int, Meta(ge=0, le=10_000)] = 1
    padding: Annotated[Size, Meta(le=1_000_000)] = 0
