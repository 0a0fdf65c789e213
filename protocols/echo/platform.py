"""The platform: it returns each ping to its sender."""

from typing import Any

from protocols.api import Role
from protocols.echo.messages import Ping


class EchoPlatform(Role[Any]):
    receives = Ping
    only_answers = True

    def on_message(self, sender: int, message: Ping) -> None:
        self.ctx.send(sender, message)
