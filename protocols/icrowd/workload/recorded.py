"""A user's file of calls or check-ins, split into a history and the period to be measured."""

import re

import numpy as np
from numpy.typing import NDArray

from protocols.api import Files, SettingError, Sightings
from protocols.icrowd.messages import Labels
from protocols.icrowd.settings import DAY, MAX_CALLS, MAX_CYCLES, MAX_TOWERS, IcrowdSettings
from protocols.icrowd.timetable import Timetable
from protocols.icrowd.workload.calls import CallLog, as_calls

_KEY = "protocol.calls"
_MONDAY = np.datetime64("1969-12-29")
_MAX_PLACES = 1000
"""More places than this, if they have positions, are taken for venues and put on a grid."""


def read(
    files: Files, settings: IcrowdSettings, slot: int, slots: int | None
) -> tuple[CallLog, int]:
    """Return the file's calls, and the number of cycles: by default a week's, or all it has."""
    assert settings.calls is not None
    seen = files.sightings(_KEY, settings.calls, settings.zone, "protocol.zone")
    wall = seen.time + 3 * DAY * seen.dated  # 1970 began on a Thursday
    first_day, training, last_day = _periods(settings, wall // DAY, seen.dated)
    timetable = Timetable(settings, slot, first_day)
    days = timetable.training_days(training)
    available = timetable.days_before(last_day + 1) * timetable.day_length // slot
    since = day_name(first_day, seen.dated)
    if available < 1:
        problem = f"the file has no whole cycle from {since} on"
        raise SettingError("protocol.first_day", f"{problem}; see protocol.days too")
    if slots is None:
        week = len(timetable.weekdays) * timetable.day_length // slot
        slots = min(max(week, 1), available, MAX_CYCLES)
    elif slots > available:
        raise SettingError("slots", f"found {slots:,}; from {since} the file has {available:,}")

    time, inside = timetable.emulated(wall)
    kept = np.flatnonzero(inside & (-days * timetable.day_length <= time) & (time < slots * slot))
    user, time = seen.user[kept], time[kept]
    if not (time < 0).any():
        period = f"the {training} days before {since}"
        raise SettingError("protocol.training", f"nobody calls in the sensing hours of {period}")
    tower, towers, points, cell = _towers(settings, seen, kept, time < 0)
    users = np.unique(user[(time < 0) & (tower >= 0)])  # nobody else could be chosen
    wanted = (tower >= 0) & np.isin(user, users)
    if (count := int(wanted.sum())) > MAX_CALLS:
        problem = f"the two periods have {count:,} calls; the limit is {MAX_CALLS:,}"
        raise SettingError(_KEY, problem)
    calls = as_calls(np.searchsorted(users, user), time, np.maximum(tower, 0))[wanted]
    names = Labels([seen.users[n] for n in users], towers, points, cell, first_day, seen.dated)
    return CallLog(calls, days, names), slots


def day_name(day: int, dated: bool) -> str:
    return str(_MONDAY + day) if dated else f"day {day}"


def _periods(settings: IcrowdSettings, day: NDArray[np.int64], dated: bool) -> tuple[int, int, int]:
    """The first day to be measured, the days of training before it, and the file's last day."""
    begins, ends, given = int(day.min()), int(day.max()), settings.first_day
    span = f"the file runs from {day_name(begins, dated)} to {day_name(ends, dated)}"
    training = (settings.training or 0) // DAY
    if begins == ends:
        raise SettingError(_KEY, f"{span}; it needs a day to plan on, and a later one to measure")
    if given is None:
        first = max(int(np.median(day)), begins + max(training, 1))
    else:
        first = _day_number(given, dated)
        if not begins < first <= ends:
            raise SettingError("protocol.first_day", f"{span}; expected a day after the first")
    if first - training < begins or first > ends:
        raise SettingError("protocol.training", f"{span}, so {training} days do not fit")
    return first, training or min(7, first - begins), ends


def _day_number(given: object, dated: bool) -> int:
    if not dated and type(given) is int:
        return given
    try:
        if dated and re.fullmatch(r"\d{4}-\d\d-\d\d", str(given)):
            return int((np.datetime64(str(given)) - _MONDAY).astype(int))
    except ValueError:
        pass
    expected = "a date such as 2010-09-27" if dated else "a day's number, as the file has no dates"
    raise SettingError("protocol.first_day", f"found {given!r:.50}; expected {expected}")


def _towers(
    settings: IcrowdSettings, seen: Sightings, kept: NDArray[np.intp], past: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], list[str], list[tuple[float, float]] | None, float | None]:
    """Each record's tower, or -1; then the towers' names and positions, and the grid's size.

    The history alone settles which towers there are.
    """
    points = None if seen.points is None else seen.points[kept]
    cell = None if settings.grid is None else settings.grid / 1000
    if points is None and cell:
        raise SettingError("protocol.grid", "the file gives no positions to put on a grid")
    if points is not None and (cell or not 0 < len(seen.places) <= _MAX_PLACES):
        cell = cell or 1000.0
        squares, place = np.unique(np.floor(points / cell), axis=0, return_inverse=True)
        place, points = place.ravel(), (squares[place.ravel()] + 0.5) * cell
        names = [f"x{x:.0f} y{y:.0f}" for x, y in squares.tolist()]
    else:
        assert seen.place is not None
        place, names = seen.place[kept], seen.places

    visits = np.bincount(place[past], minlength=len(names))
    found = int(np.count_nonzero(visits))
    count = settings.towers or found
    if count > found:
        raise SettingError("protocol.towers", f"found {count:,}; the history has only {found:,}")
    if count > MAX_TOWERS:
        problem = f"the history has {found:,}, and the limit is {MAX_TOWERS:,}"
        raise SettingError("protocol.towers", f"{problem}; say how many of the busiest to keep")
    busiest = np.sort(np.argsort(-visits, kind="stable")[:count])
    number = np.full(len(names), -1)
    number[busiest] = np.arange(count)
    centres = None
    if points is not None:
        x, y = (
            np.bincount(place[past], axis)[busiest] / visits[busiest] for axis in points[past].T
        )
        centres = list(zip(x.round(1).tolist(), y.round(1).tolist(), strict=True))
    return number[place], [names[n] for n in busiest], centres, cell
