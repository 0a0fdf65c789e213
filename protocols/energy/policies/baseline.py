"""`baseline`: no scheduling."""

from protocols.energy.policies.base import Policy, Problem, Schedule


class Baseline(Policy):
    """Reads for each request on time, even if it is met already; or else as soon as it can."""

    def schedule(self, problem: Problem) -> Schedule:
        to_come = [request for request in problem.met if request.nearest >= problem.now]
        readings: dict[int, set[str]] = {}
        for request in (*problem.requests, *to_come):
            readings.setdefault(max(request.nearest, problem.now), set()).update(request.sensors)
        return Schedule(readings, lower_bound=0)
