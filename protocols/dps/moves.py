"""What the Markov predictor learns from: moves between cells, counted in other trajectories."""

from typing import TYPE_CHECKING

import numpy as np

from protocols.api import World
from protocols.dps.campaign import MAX_POSITIONS
from protocols.dps.forecast import Floats, Ints, locate
from protocols.dps.messages import Briefing
from protocols.dps.tasks import OUTSIDE, Grid

if TYPE_CHECKING:
    from protocols.dps import Dps

PAPERS_HISTORY = 618


def count_moves(grid: Grid, tracks: Floats) -> Ints:
    """Three rows: a cell, the cell of the next slot or `OUTSIDE`, and how often that was seen."""
    cells = locate(grid, tracks)
    seen, states = np.unique(cells, return_inverse=True)
    states = states.reshape(cells.shape)
    pairs = (states[:, :-1] * len(seen) + states[:, 1:])[cells[:, :-1] != OUTSIDE]
    pairs, counts = np.unique(pairs, return_counts=True)
    return np.stack([seen[pairs // len(seen)], seen[pairs % len(seen)], counts])


def brief_platform(protocol: "Dps", world: World) -> tuple[Briefing, int]:
    """Also gives the fewest trajectories that any phone is predicted from."""
    predictor, window = protocol.settings.predictor, protocol.timetable.window
    if predictor == "directional":
        return Briefing(), 0
    if predictor == "known":
        tracks = world.positions([slot * protocol.slot for slot in window])
        return Briefing(tracks=tracks.astype("<f8").tobytes()), 0
    histories = _histories(protocol, world, [slot * protocol.slot for slot in range(window.stop)])
    moves = [count_moves(protocol.cells, tracks).astype("<i8").tobytes() for tracks in histories]
    return Briefing(moves=moves), min(map(len, histories))


def _histories(protocol: "Dps", world: World, times: list[int]) -> list[Floats]:
    """One for all phones; or one for those with even ids, and one for the odd."""
    phones, wanted = len(protocol.phones), protocol.settings.history
    if wanted is None:
        wanted = min(max(PAPERS_HISTORY, phones), MAX_POSITIONS // protocol.slots)
    if protocol.settings.training == "evaluated":
        return [_spread(world.positions(times), wanted)]
    past = world.past_positions(times, wanted)
    if len(past) >= min(wanted, phones // 2):
        return [past]
    # A trace has too few tracks to spare, so each half of the phones learns from the other.
    tracks = world.positions(times)
    odd, even = tracks[0::2], tracks[1::2]
    return [np.concatenate([past, _spread(other, wanted - len(past))]) for other in (odd, even)]


def _spread(tracks: Floats, most: int) -> Floats:
    size = min(most, len(tracks))
    return tracks[[n * len(tracks) // size for n in range(size)]]
