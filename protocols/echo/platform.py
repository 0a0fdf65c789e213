"""The platform: it returns each ping to its sender."""

from typing import TYPE_CHECKING

from protocols.api import Role
from protocols.echo.messages import Ping

if TYPE_CHECKING:
    from protocols.echo.protocol import Echo  # noqa: F401


class EchoPlatform(Role["Echo"]):
    receives = Ping
    only_answers = True

    def on_message(self, sender: int, message: Ping) -> None:
        self.ctx.send(sender, message)
