"""A policy for `poc`. The interface is described in docs/protocols/poc.md."""

from collections.abc import Iterable
from math import ceil

from protocols.api import Settings
from protocols.poc import Batch, PhoneView, PlatformView, Policy


class MyKeys(Settings, frozen=True):
    depth: int = 20  # the most requests in one queue; try --set protocol.depth=5


class MyPolicy(Policy):
    settings_type = MyKeys

    def dispatch(self, view: PlatformView) -> Iterable[Batch]:
        """On the platform: yield (type, phone, count). New requests that are left are refused."""
        for kind, queue in enumerate(view.queues):
            left = view.waiting[kind] + view.arrived[kind]
            limit = min(self.settings.depth, int(self.parameters.queue_bounds[kind]))
            # The phones that hold the most time come first.
            for phone in sorted(view.phones, key=lambda phone: -view.times[phone]):
                count = min(left, int(limit - queue[phone]))
                if count > 0 and view.times[phone]:
                    left -= count
                    yield kind, phone, count

    def purchase(self, view: PhoneView, offer: int) -> int:
        """On a phone: how many of the offered seconds to buy."""
        return min(offer, self.time_bound - view.time)

    def allocate(self, view: PhoneView) -> list[int]:
        """On a phone: the seconds to spend on each type. Here the last type comes first."""
        given, spent = self.parameters, [0] * len(view.queues)
        for kind in reversed(range(len(spent))):
            needed = ceil(view.queues[kind] / given.alpha[kind])
            spent[kind] = min(needed, given.p_max, view.time - sum(spent))
        return spent
