"""All that a protocol imports. docs/write-a-protocol.md is the guide."""

from protocols.api.judge import Judge, metric, phone_metric
from protocols.api.protocol import Phone, Protocol
from protocols.api.roles import PLATFORM, Context, Role, Situation, Timer
from protocols.api.settings import (
    MILLISECOND,
    SECOND,
    Duration,
    SettingError,
    Settings,
    Share,
    Size,
)
from protocols.piggyback import Channel, Envelope

__all__ = [
    "MILLISECOND",
    "PLATFORM",
    "SECOND",
    "Channel",
    "Context",
    "Duration",
    "Envelope",
    "Judge",
    "Phone",
    "Protocol",
    "Role",
    "SettingError",
    "Settings",
    "Share",
    "Situation",
    "Size",
    "Timer",
    "metric",
    "phone_metric",
]
