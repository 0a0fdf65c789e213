"""The reference for the judge: what the plan would achieve if every prediction came true.

The paper gives no optimum or bound, so the metrics are shown beside this expectation.
"""

from math import fsum

import numpy as np

from protocols.dps.messages import Outlook
from protocols.dps.partial_plan import PartialPlan
from protocols.dps.workload import MAPS_DRAWN


def outlook(plan: PartialPlan) -> Outlook:
    samples, maps = [], []
    for task, demand in enumerate(plan.demands):
        cubes, amounts = plan.collected(task)
        cubes, amounts = cubes[amounts > 0], amounts[amounts > 0]
        samples.append(fsum(amounts.tolist()))
        if task < MAPS_DRAWN:
            grid, periods = demand.layout
            sums = np.bincount(grid.tile_of(cubes // periods, grid.tiles()), amounts)
            maps.append({tile: total for tile, total in enumerate(sums.tolist()) if total})
    return Outlook(plan.progress.tolist(), samples, maps)
