"""The hours of a run: stored in UTC, and grouped into local days of 23 to 25 hours."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd


class Clock:
    def __init__(self, start: date, zone: str, hours: int) -> None:
        """It starts at the local midnight of a day, or at an instant in UTC."""
        first = start if isinstance(start, pd.Timestamp) else _midnight(start, zone)
        self.utc = pd.date_range(first, periods=hours, freq="h")
        self.local = self.utc.tz_convert(zone)
        self.hour_of_day = self.local.hour.to_numpy(dtype=np.intp)
        self.weekday = self.local.day_of_week.to_numpy(dtype=np.intp)
        starts = np.flatnonzero(np.diff(self.weekday, prepend=-1)).tolist()
        self.days = [range(first, last) for first, last in pairwise([*starts, hours])]

    @classmethod
    def of_days(cls, start: date, zone: str, days: int) -> "Clock":
        length = _midnight(start + timedelta(days=days), zone) - _midnight(start, zone)
        return cls(start, zone, -(-length // pd.Timedelta(hours=1)))

    def __len__(self) -> int:
        return len(self.utc)

    def horizon(self, day: range, ahead: int) -> range:
        """A day's hours and up to `ahead` more, within the run."""
        return range(day.start, min(day.stop + ahead, len(self)))

    def stamp(self, hour: int) -> str:
        """An hour as messages name it: its local start, with the offset."""
        return self.local[hour].isoformat(timespec="minutes")


def _midnight(day: date, zone: str) -> pd.Timestamp:
    return pd.Timestamp(day).tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")
