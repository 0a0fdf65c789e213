"""Loss and jitter, from a message's random draws. Draws are integers below `DRAW_RANGE`."""

from functools import lru_cache

from nodes.network.conditions import Chain, Conditions
from nodes.streams import DRAW_RANGE
from protocols.api import SECOND


class LinkParameters:
    """`Conditions`, precomputed for each message's use. Chances are out of `DRAW_RANGE`."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.byte_time = 8 * SECOND / conditions.mean_rate if conditions.mean_rate else 0.0
        self.least_delay = conditions.delay - conditions.jitter
        self.jitter_range = 2 * conditions.jitter
        self.jitter_scale = self.jitter_range / DRAW_RANGE
        self._message_loss, self.chain = conditions.losses()
        self.loss = round(self._message_loss * DRAW_RANGE)
        self.loss_varies = bool(self.chain or conditions.packet_loss)
        self.duplicate = round(conditions.duplicate * DRAW_RANGE)
        self.reorder = round(conditions.reorder * DRAW_RANGE)
        self.has_disorder = bool(self.duplicate or self.reorder)

    def loss_of(self, size: int) -> int:
        """The chance that a message of this size is lost, as a whole or by one of its packets."""
        conditions = self.conditions
        if not conditions.packet_loss:
            return self.loss
        all_arrive = (1 - conditions.packet_loss) ** -(-size // conditions.mtu)
        return round((1 - (1 - self._message_loss) * all_arrive) * DRAW_RANGE)


parameters_of = lru_cache(maxsize=64)(LinkParameters)  # links share them, to spare the CPU's cache


def next_burst_state(chain: Chain, is_bad: bool | None, draw: int) -> bool:
    """One step of the Gilbert-Elliott chain. With no state yet, it takes its stationary one."""
    if is_bad is None:
        return draw * (chain.p + chain.r) < chain.p * DRAW_RANGE
    return is_bad != (draw < (chain.r if is_bad else chain.p) * DRAW_RANGE)


def wander(position: int, draw: int, elapsed: int, jitter_range: int) -> int:
    """Where the delay is within its range, `elapsed` after it was at `position`.

    The delay sweeps to and fro between its limits, moving by a random part of the time elapsed.
    So it stays uniform, and never falls fast enough for a message to overtake the one before it.
    An even position is rising, and an odd one is falling.
    """
    circle = 2 * DRAW_RANGE
    phase = circle - 1 - position if position & 1 else position
    phase = (phase + draw * elapsed // jitter_range) % circle
    return phase & ~1 if phase < DRAW_RANGE else (circle - 1 - phase) | 1
