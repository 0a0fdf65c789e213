"""The hunt: trials until one fails, and then ever simpler ones that fail in the same way."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from testbed.experiments.jobs import Job, Outcome
from testbed.experiments.shrinking import simpler
from testbed.experiments.trials import Trial, Trials
from testbed.experiments.workers import Workers
from testbed.scenario.model import Scenario
from testbed.traces.cache import caching_traces

MAX_SHRINKING_RUNS = 2000


@dataclass(frozen=True)
class Finding:
    number: int
    trial: Trial
    outcome: Outcome

    @property
    def slot(self) -> int:
        """In which it failed. A process that dies cannot say."""
        if self.outcome.broken:
            return min(breach.slot for breach in self.outcome.broken)
        told = str(self.outcome.error).startswith(("in slot", "before the start"))
        return self.outcome.slots if told else self.trial.slots - 1

    @property
    def description(self) -> str:
        if self.outcome.error is not None:
            return str(self.outcome.error_line)
        first = self.outcome.broken[0]
        return f"{first.guarantee} is broken in slot {first.slot}, {first.detail}"


def _symptoms(outcome: Outcome) -> set[str]:
    """The guarantees broken; or the kind of exception and the place where it was raised."""
    if outcome.error is None or outcome.refused:
        return {breach.guarantee for breach in outcome.broken}
    places = re.findall(r'File ".*", line \d+', outcome.error)
    return {"".join(places[-1:]) + outcome.error.splitlines()[-1].partition(":")[0]}


class Hunt:
    """It finds the same trial, and shrinks it alike, whatever the number of workers."""

    def __init__(self, scenario: Scenario, size: int, workers: Workers) -> None:
        workers.inputs.add(scenario)
        self.scenario = scenario
        self.tried = 0
        self.refused: list[str] = []
        """The errors of trials that were not valid scenarios."""
        with caching_traces():
            self.trials = Trials(scenario, size)
        self._workers = workers
        self._seen: set[str] = set()

    def search(self, count: int, progress: Callable[[int, int], None]) -> Finding | None:
        progress(0, count)
        for number, trial, outcome in self._in_order(map(self.trials.draw, range(count))):
            self.tried += 1
            self.refused += [str(outcome.error)] * outcome.refused
            progress(self.tried, count)
            if _symptoms(outcome):
                return Finding(number + 1, trial, outcome)
        return None

    def shrink(self, found: Finding) -> Iterator[Finding]:
        """Yields each simpler trial that it finds."""
        symptom = min(_symptoms(found.outcome))
        while len(self._seen) < MAX_SHRINKING_RUNS:
            for _, trial, outcome in self._in_order(self._unseen(found)):
                self._seen.add(repr(trial))
                if symptom in _symptoms(outcome):
                    found = Finding(found.number, trial, outcome)
                    yield found
                    break
            else:
                return

    def _unseen(self, found: Finding) -> list[Trial]:
        candidates = {repr(trial): trial for trial in simpler(found.trial, found.slot)}
        return [trial for name, trial in candidates.items() if name not in self._seen]

    def _in_order(self, trials: Iterable[Trial]) -> Iterator[tuple[int, Trial, Outcome]]:
        finished: dict[int, tuple[Trial, Outcome]] = {}
        jobs = (
            ((number, trial), Job(self.trials.text(trial), trial.seed, hunting=True))
            for number, trial in enumerate(trials)
        )
        next_number = 0
        for (number, trial), outcome in self._workers.do(jobs, ahead=2):
            finished[number] = trial, outcome
            while next_number in finished:
                yield next_number, *finished.pop(next_number)
                next_number += 1
