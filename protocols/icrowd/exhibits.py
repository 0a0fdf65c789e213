"""The judge's tables and maps."""

import math
from typing import TYPE_CHECKING

from protocols.api import SECOND, Heatmap
from protocols.icrowd.messages import Names
from protocols.icrowd.settings import DAY, UNIT
from protocols.icrowd.timetable import Timetable

if TYPE_CHECKING:
    from protocols.icrowd.judge import IcrowdJudge

Rows = list[dict[str, object]]


def tables(judge: "IcrowdJudge") -> dict[str, Rows]:
    names: Names = judge.briefing
    protocol, plan, readings, done = judge.protocol, judge.plan, judge.readings, judge.slot + 1
    timetable = Timetable(protocol.settings, protocol.slot, names.first_day)
    offers: Rows = [
        {
            "phone": phone,
            "user": names.users[phone - 1],
            "cycles": " ".join(map(str, offer.cycles)),
            "pay": offer.pay / UNIT,
            "recruited": int(phone in judge.recruited),
            "delivered": judge.delivered(phone),
        }
        for phone, offer in judge.offered.items()
    ]
    towers: Rows = [
        {
            "tower": name,
            **(dict(zip("xy", names.points[tower], strict=True)) if names.points else {}),
            "expected_coverage": plan and plan.by_tower[tower],
            "coverage": readings.depth_by_tower[tower] / done,
            "readings": readings.by_tower[tower] / done,
            "covered": readings.covered_by_tower[tower] / done,
        }
        for tower, name in enumerate(names.towers)
    ]
    cycles: Rows = [
        {
            "cycle": cycle,
            "begins": _moment(timetable.wall(cycle * protocol.slot), names.dated),
            "expected_coverage": plan and plan.by_cycle[cycle],
            "coverage": readings.depth_by_cycle[cycle] / judge.towers,
            "covered": readings.covered_by_cycle[cycle] / judge.towers,
        }
        for cycle in range(done)
    ]
    return {"plan": offers, "towers": towers, "cycles": cycles}


def _moment(wall: int, dated: bool) -> str:
    from protocols.icrowd.records import day_name

    day, time = divmod(wall, DAY)
    minutes, seconds = divmod(time // SECOND, 60)
    return f"{day_name(day, dated)} {minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def maps(judge: "IcrowdJudge") -> list[Heatmap]:
    names: Names = judge.briefing
    plan, settings, done = judge.plan, judge.protocol.settings, judge.slot + 1
    caption = (
        f"Each tower's readings in a cycle, up to k = {settings.k}: as the plan expected from the "
        "history, and as they reached the platform."
    )
    if plan and not plan.goal_met:
        caption += (
            f" No plan can meet the ratio of {settings.ratio:g}. This one recruits everyone who can"
            f" help, and assures {plan.assured_ratio:.4g}."
        )
    points, cell = names.points, names.cell
    if points is None:
        across = math.ceil(math.sqrt(judge.towers))
        points, cell = [(n % across, -(n // across)) for n in range(judge.towers)], 1
        caption += " The towers have no positions, so they are in rows, in the order of towers.csv."
    panels: dict[str, list[float | None]] = {
        "Planned": [*plan.by_tower] if plan else [None] * judge.towers,
        "Achieved": [depth / done for depth in judge.readings.depth_by_tower],
    }
    box = (cell, cell) if cell else None
    title, scale = "Planned and achieved coverage", "Coverage per cycle"
    return [Heatmap(title, caption, scale, points, panels, box, names.points is not None)]
