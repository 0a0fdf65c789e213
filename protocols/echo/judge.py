"""The judge: the share of pings that were answered, and their round-trip time."""

from typing import TYPE_CHECKING

from protocols.api import PLATFORM, SECOND, Judge, Settings, Situation, metric, phone_metric
from protocols.echo.settings import EchoSettings

if TYPE_CHECKING:
    from protocols.echo.protocol import Echo  # noqa: F401


class EchoJudge(Judge["Echo"]):
    receives = int

    def on_start(self) -> None:
        nodes = len(self.protocol.phones) + 1
        self.returned = [0] * nodes
        self.last_answered = [-1] * nodes
        self.rtt_sum = self.due = 0
        self.loads = [self.protocol.settings.per_slot] * nodes
        self.load = sum(self.loads[1:])

    def on_observation(self, time: int, node: int, observation: int) -> None:
        self.returned[node] += 1
        self.last_answered[node] = self.slot
        self.rtt_sum += observation

    def on_change(self, time: int, node: int, situation: Situation[EchoSettings, Settings]) -> None:
        if node != PLATFORM:
            increase = situation.settings.per_slot * situation.present - self.loads[node]
            self.loads[node] += increase
            self.load += increase
            if time % self.protocol.slot:  # this slot's pings have gone already
                self.due -= increase

    def on_slot_end(self) -> None:
        self.due += self.load

    def is_well(self, phone: int) -> bool:
        return self.last_answered[phone] == self.slot

    @metric(plot="Share answered")
    def answered(self) -> float | None:
        """Share of the pings due that came back."""
        return sum(self.returned) / self.due if self.due else None

    @metric(plot="Round trip, s")
    def round_trip_seconds(self) -> float | None:
        """Mean round trip of the pings that came back."""
        return self.rtt_sum / sum(self.returned) / SECOND if self.rtt_sum else None

    @phone_metric(worst="lowest")
    def answers(self, phone: int) -> int:
        """Pings that came back."""
        return self.returned[phone]
