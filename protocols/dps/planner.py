"""The platform's planner: from registrations to offers, and to what it expects of them."""

from collections.abc import Mapping
from math import fsum
from random import Random
from typing import TYPE_CHECKING

import numpy as np

from protocols.dps.campaign import MAPS_DRAWN
from protocols.dps.forecast import Forecast, Horizon, Start, along, straight
from protocols.dps.messages import Briefing, Hired, Offer, Outlook, Registration
from protocols.dps.selection import Candidate, Selection, select

if TYPE_CHECKING:
    from protocols.dps import Dps

Engagement = tuple[Registration, int]
"""A registration, and the first slot in which the phone is to sense."""


class Planner:
    """It holds nothing that the briefing and the plan cannot give again after a crash."""

    def __init__(self, protocol: "Dps", briefing: Briefing) -> None:
        self._protocol = protocol
        self._horizon = Horizon.of(protocol.timetable.window, protocol.demands)
        self._tracks = np.frombuffer(briefing.tracks, "<f8").reshape(
            -1, len(self._horizon.window), 2
        )
        self._forecasts: dict[int, Forecast] = {}
        if briefing.moves:
            from protocols.dps.chain import Chain

            counted = (np.frombuffer(moves, "<i8").reshape(3, -1) for moves in briefing.moves)
            self._chains = [Chain(protocol.cells, moves) for moves in counted]

    def extend(
        self, plan: Mapping[int, Engagement], new: Mapping[int, Engagement], random: Random
    ) -> tuple[list[Hired], Outlook]:
        """Select among `new` with the money that `plan` leaves."""
        everyone = {**plan, **dict(sorted(new.items()))}
        phones, known = list(everyone), self._forecasts
        forecasts = known | self._predict({n: e for n, e in everyone.items() if n not in known})
        selection = Selection(
            self._protocol.demands,
            [Candidate(r.price, r.sensors, forecasts[n]) for n, (r, _) in everyone.items()],
        )
        for earlier in range(len(plan)):
            selection.take(earlier)
        hires = []
        for index, efficiency, qoi in select(selection, self._protocol.settings.policy, random):
            candidate, first = selection.candidates[index], everyone[phones[index]][1]
            offer, opening = Offer(first, candidate.price), self._opening(candidate, first)
            sensors = tuple(candidate.sensors)
            hires.append(Hired(phones[index], offer, sensors, efficiency, qoi, opening))
        self._forecasts = {n: forecasts[n] for n in (*plan, *(hire.phone for hire in hires))}
        return hires, self._outlook(selection)

    def _predict(self, phones: Mapping[int, Engagement]) -> dict[int, Forecast]:
        horizon, predictor = self._horizon, self._protocol.settings.predictor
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
            forecasts.update(
                zip(own, chain.forecast(horizon, [starts[n] for n in own]), strict=True)
            )
        return forecasts

    def _opening(self, candidate: Candidate, first: int) -> dict[int, float]:
        if not candidate.sensors:
            return {}
        layout = self._protocol.demands[candidate.sensors[0]].layout
        cubes, amounts = candidate.forecast[layout]
        areas, periods = np.divmod(cubes, layout.periods)
        early = periods == layout.period(first, self._horizon.window)
        return dict(zip(areas[early].tolist(), amounts[early].tolist(), strict=True))

    def _outlook(self, selection: Selection) -> Outlook:
        samples, maps = [], []
        for task, demand in enumerate(self._protocol.demands):
            cubes, amounts = selection.collected(task)
            cubes, amounts = cubes[amounts > 0], amounts[amounts > 0]
            samples.append(fsum(amounts.tolist()))
            if task < MAPS_DRAWN:
                grid, periods = demand.layout
                sums = np.bincount(grid.tile_of(cubes // periods, grid.tiles()), amounts)
                maps.append({tile: total for tile, total in enumerate(sums.tolist()) if total})
        return Outlook(selection.progress.tolist(), samples, maps)
