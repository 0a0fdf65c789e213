"""`paper`: Algorithms 1 and 2."""

from protocols.energy.policies.base import Policy, Problem, Schedule


class Paper(Policy):
    """Solves the linear program, and rounds every fraction up. For single sensors it has none."""

    def schedule(self, problem: Problem) -> Schedule:
        fractions, energy = problem.relaxation()
        readings = {instant: list(sensors) for instant, sensors in fractions.items()}
        return Schedule(readings, lower_bound=energy)
