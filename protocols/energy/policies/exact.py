"""`exact`: the integer program that the paper relaxes."""

from protocols.energy.policies.base import Policy, Problem, Schedule, as_masks, as_schedule


class Exact(Policy):
    """Finds the optimum, however long that takes."""

    def schedule(self, problem: Problem) -> Schedule:
        from protocols.energy.optimum import optimal  # loads SciPy

        return as_schedule(optimal(*as_masks(problem)), problem)
