"""Weather for the hours that have prices: those same hours, or the same dates of another year."""

import numpy as np
import pandas as pd

from network.arrays import Floats, Ints
from network.errors import InputError
from scenarios.readers.series import TimeSeries


def covers(series: TimeSeries, hours: pd.DatetimeIndex) -> bool:
    return not series.typical and bool(hours.isin(series.hourly.index).all())


def laid_on(series: TimeSeries, hours: pd.DatetimeIndex) -> Floats:
    """`hours` are on the prices' local clock. Another year's noon, at another place, is taken for their noon."""
    known, wanted = pd.Index(_calendar(series.local)), _calendar(hours)
    if covers(series, hours) or known.has_duplicates:
        return series.at(hours.tz_convert("UTC"))
    places = known.get_indexer(pd.Index(wanted))
    leap = (places < 0) & (wanted // 100 == 229)
    places[leap] = known.get_indexer(pd.Index(wanted[leap] - 100))
    if len(missing := hours[places < 0]):
        raise InputError(
            f"{series.source}: '{series.column}' has no value for the date and time of {len(missing):,} of the hours "
            f"with a price, first {missing[0].isoformat(timespec='minutes')}."
            + " --fill-gaps HOURS draws a line across short gaps."
            * bool(series.gaps)
        )
    return series.hourly.to_numpy(float)[places]


def _calendar(local: pd.DatetimeIndex) -> Ints:
    """Month, day and hour as one number, in standard time, which has every hour once."""
    standard = local.tz_localize(None) - pd.to_timedelta([stamp.dst() or pd.Timedelta(0) for stamp in local])
    return np.asarray(standard.month * 10_000 + standard.day * 100 + standard.hour, dtype=np.intp)
