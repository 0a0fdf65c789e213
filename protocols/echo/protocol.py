"""The protocol class of echo."""

from protocols.api import Protocol, Settings
from protocols.echo.judge import EchoJudge
from protocols.echo.phone import EchoPhone
from protocols.echo.platform import EchoPlatform
from protocols.echo.settings import EchoSettings


class Echo(Protocol[EchoSettings, Settings]):
    settings_type = EchoSettings
    phone_role = EchoPhone
    platform_role = EchoPlatform
    judge = EchoJudge
    workload = ("per_slot", "padding")
