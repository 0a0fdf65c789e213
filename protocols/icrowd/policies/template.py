"""A policy for `icrowd`: it decides which users sense in which cycles.

Try it with `testbed run icrowd --set protocol.policy=FILE:MyPolicy`, where FILE is this file.
"""

from protocols.api import Settings, Share
from protocols.icrowd import Draft, Policy, Problem


class MyKeys(Settings, frozen=True):
    noise: Share = 0.0  # set it with --set protocol.noise=0.5


class MyPolicy(Policy):
    """Recruits the user who adds most coverage for every cycle, or at times a random user."""

    settings_type = MyKeys

    def assign(self, problem: Problem) -> Draft:
        draft = problem.draft()  # an empty plan
        while not draft.meets_ratio:  # that ends Goal 2, and the budget ends Goal 1
            gains = draft.gains()  # by user, the expected coverage that it would add
            user = int(gains.argmax())
            if gains.any() and self.random.random() < self.settings.noise:
                user = self.random.choice(gains.nonzero()[0].tolist())
            if not gains[user] or draft.price(user) > draft.left:
                break
            draft.add(user)  # or draft.add(user, cycles), for only some of them
        return draft
