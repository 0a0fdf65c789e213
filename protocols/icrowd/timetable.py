"""Converts between the calendar and emulated time, which has only the sensing days' hours."""

from typing import TYPE_CHECKING, get_args

from protocols.api import SECOND, SettingError
from protocols.icrowd.settings import DAY, IcrowdSettings, Weekday

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Times = NDArray[np.int64]


class Timetable:
    """Days are numbered from a Monday. Emulated time is 0 on `first_day`, and negative before."""

    def __init__(self, settings: IcrowdSettings, slot: int, first_day: int = 0) -> None:
        self.opens, self.closes = settings.hours
        self.day_length = self.closes - self.opens
        self.weekdays = sorted({get_args(Weekday).index(day) for day in settings.days})
        self.first_day = first_day
        if self.day_length < SECOND:
            raise SettingError("protocol.hours", "the second time must be later than the first")
        if slot > self.day_length and slot % self.day_length:
            problem = "a cycle longer than protocol.hours must be a whole number of such days"
            raise SettingError("slot", f'{problem}; for "1d", set the hours to ["0h", "24h"]')
        if (settings.training or 0) % DAY:
            raise SettingError("protocol.training", 'expected whole days, such as "7d"')

    def days_before(self, day: int) -> int:
        """The sensing days from the first day up to that one; negative if it is earlier."""

        def since_day_0(day: int) -> int:
            return day // 7 * len(self.weekdays) + sum(other < day % 7 for other in self.weekdays)

        return since_day_0(day) - since_day_0(self.first_day)

    def training_days(self, calendar_days: int) -> int:
        if not (days := -self.days_before(self.first_day - calendar_days)):
            raise SettingError("protocol.training", "the period holds none of protocol.days")
        return days

    def emulated(self, wall: "Times") -> tuple["Times", "NDArray[np.bool_]"]:
        """The emulated times of times on the wall clock, and which of them are in sensing hours."""
        import numpy as np

        day, time = np.divmod(wall, DAY)
        week, weekday = np.divmod(day, 7)
        days = week * len(self.weekdays) + np.array([*map(self.days_before, range(7))])[weekday]
        inside = np.isin(weekday, self.weekdays) & (self.opens <= time) & (time < self.closes)
        return days * self.day_length + time - self.opens, inside

    def wall(self, emulated: int) -> int:
        days, time = divmod(emulated, self.day_length)
        week, nth = divmod(days - self.days_before(0), len(self.weekdays))
        return (7 * week + self.weekdays[nth]) * DAY + self.opens + time
