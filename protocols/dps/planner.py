"""The platform's planner: it predicts the registered phones' samples, and selects among them."""

from collections.abc import Mapping
from random import Random

import numpy as np

from protocols.dps.messages import Briefing, Hired, Offer, Outlook, Registration
from protocols.dps.optimum import outlook
from protocols.dps.policies import select
from protocols.dps.predictors.forecast import Forecast, Horizon, Start, along, straight
from protocols.dps.selection import Candidate, Selection
from protocols.dps.settings import DpsSettings
from protocols.dps.tasks import Demand, Grid

Enrolment = tuple[Registration, int]
"""A registration, and the first slot in which the phone is to sense."""


class Planner:
    """Selects participants. Nothing is durable: the briefing and the plan rebuild it."""

    def __init__(
        self,
        settings: DpsSettings,
        demands: list[Demand],
        window: range,
        cells: Grid | None,
        briefing: Briefing,
    ) -> None:
        self._settings, self._demands = settings, demands
        self._horizon = Horizon.of(window, demands)
        self._tracks = np.frombuffer(briefing.tracks, "<f8").reshape(-1, len(window), 2)
        self._forecasts: dict[int, Forecast] = {}
        if cells is not None:
            from protocols.dps.predictors.markov import MarkovChain

            counted = (np.frombuffer(moves, "<i8").reshape(3, -1) for moves in briefing.moves)
            self._chains = [MarkovChain(cells, moves) for moves in counted]

    def extend(
        self, plan: Mapping[int, Enrolment], new: Mapping[int, Enrolment], random: Random
    ) -> tuple[list[Hired], Outlook]:
        """Select among `new` with the money that `plan` leaves."""
        everyone = {**plan, **dict(sorted(new.items()))}
        phones, known = list(everyone), self._forecasts
        forecasts = known | self._predict({n: e for n, e in everyone.items() if n not in known})
        candidates = [Candidate(r.price, r.sensors, forecasts[n]) for n, (r, _) in everyone.items()]
        selection = Selection(self._demands, candidates)
        for earlier in range(len(plan)):
            selection.take(earlier)
        hires = []
        for index, efficiency, qoi in select(selection, self._settings.policy, random):
            candidate, first = candidates[index], everyone[phones[index]][1]
            offer, opening = Offer(first, candidate.price), self._first_period(candidate, first)
            sensors = tuple(candidate.sensors)
            hires.append(Hired(phones[index], offer, sensors, efficiency, qoi, opening))
        self._forecasts = {n: forecasts[n] for n in (*plan, *(hire.phone for hire in hires))}
        return hires, outlook(selection)

    def _predict(self, phones: Mapping[int, Enrolment]) -> dict[int, Forecast]:
        horizon, predictor = self._horizon, self._settings.predictor
        starts = {
            n: Start(r.slot, first, r.position, r.velocity) for n, (r, first) in phones.items()
        }
        if predictor == "directional":
            return {n: straight(horizon, start) for n, start in starts.items()}
        if predictor == "known":
            return {
                n: along(horizon, self._tracks[n - 1, start.first - horizon.window.start :])
                for n, start in starts.items()
            }
        forecasts: dict[int, Forecast] = {}
        for part, chain in enumerate(self._chains):
            own = [n for n in starts if n % len(self._chains) == part]
            forecasts |= zip(own, chain.forecast(horizon, [starts[n] for n in own]), strict=True)
        return forecasts

    def _first_period(self, candidate: Candidate, first: int) -> dict[int, float]:
        if not candidate.sensors:
            return {}
        layout = self._demands[candidate.sensors[0]].layout
        cubes, amounts = candidate.forecast[layout]
        areas, periods = np.divmod(cubes, layout.periods)
        early = periods == layout.period(first, self._horizon.window)
        return dict(zip(areas[early].tolist(), amounts[early].tolist(), strict=True))
