"""`Policy`, the base class of every POC policy, and the views that a policy decides on.

Request types are numbered from 0, and phones from 1. Time is in whole seconds. Queues are in
requests, and are whole numbers unless an alpha is a fraction.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from random import Random
from typing import Any, ClassVar

from msgspec import Struct

from protocols.api import Settings

Batch = tuple[int, int, int]
"""A type, a phone, and the number of requests of that type to send to that phone."""


class Parameters(Struct, frozen=True):
    """The paper's parameters as exact numbers. Each tuple has an item for each type."""

    alpha: tuple[Fraction, ...]
    """The requests that one second serves."""
    beta: tuple[Fraction, ...]
    """What one request pays."""
    V: Fraction
    k: Fraction
    """The price of one second."""
    p_max: int
    """The most seconds that a phone may spend on one type in one slot."""
    theta: Fraction
    """The perturbation parameter, (25)."""
    peaks: tuple[int, ...]
    """R_max, the most arrivals in one slot under the load now in force."""
    queue_bounds: tuple[Fraction, ...]
    """The longest that a phone's queue may be, (26)."""
    grain: int
    """Every queue is a multiple of 1 / `grain` requests, so `round(queue * grain)` is exact."""


class PlatformView(Struct, frozen=True):
    """What the platform knows in one slot. It is a copy, so changing it has no effect."""

    slot: int
    arrived: tuple[int, ...]
    """By type, this slot's new requests. Those that are not dispatched now are refused."""
    waiting: tuple[int, ...]
    """By type, admitted requests that were taken back from a phone. They wait until dispatched."""
    phones: tuple[int, ...]
    """The phones that can take requests, in order. There is at least one."""
    queues: tuple[Mapping[int, float], ...]
    """By type and then for each of `phones`, the queue as far as the platform knows it."""
    times: Mapping[int, int]
    """For each of `phones`, the purchased time that it last reported."""
    offers: int
    """How many offers of time the phones have reported since the last decision."""


class PhoneView(Struct, frozen=True, gc=False):
    """What a phone knows at the start of one slot."""

    slot: int
    queues: tuple[float, ...]
    """By type, the phone's own queue."""
    time: int
    """The purchased time that it holds."""
    advice: int | None
    """The platform's `Policy.advice`, as it came with the latest batch."""


class Policy(ABC):
    """Makes POC's decisions: `dispatch` on the platform, and `purchase` and `allocate` on phones.

    Each node has its own instance, and gets a new one when it restarts after a crash.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    """The policy's own keys of `[protocol]`."""

    reads_hoard: ClassVar[bool] = False
    """Whether the policy acts on the key `hoard`. If it does not, that key is refused."""

    advice: int | None = None
    """A number that the platform's instance may set. It goes to a phone with each batch."""

    def __init__(
        self,
        settings: Settings,
        parameters: Parameters,
        node: int,
        time_bound: int,
        streams: Callable[[str], Random],
    ) -> None:
        self.settings: Any = settings
        """The keys of `[protocol]`, including the policy's own."""
        self.parameters = parameters
        self.node = node
        """The phone's number, or `PLATFORM`."""
        self.time_bound = time_bound
        """The most time that this phone may hold, (27). It is 0 on the platform."""
        self.__streams = streams

    @cached_property
    def random(self) -> Random:
        """This node's own random stream, seeded by the run."""
        return self.__streams("policy")

    def on_start(self) -> None:  # noqa: B027
        """The node starts or restarts. Set up the policy's state here."""

    def on_change(self) -> None:  # noqa: B027
        """The load has changed, and `parameters` has new `peaks` and `queue_bounds`."""

    @abstractmethod
    def dispatch(self, view: PlatformView) -> Iterable[Batch]:
        """Yield the batches to send in this slot. Sending a new request admits it.

        Of each type, waiting requests are sent before new ones.
        """

    @abstractmethod
    def purchase(self, view: PhoneView, offer: int) -> int:
        """Return how many of the `offer` seconds to buy. They can be spent from the next slot."""

    @abstractmethod
    def allocate(self, view: PhoneView) -> Sequence[int] | None:
        """Return the seconds to spend on each type, or None to spend none.

        It is called in each slot in which the phone holds time.
        """
