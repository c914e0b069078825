"""Weather for the hours that have prices: those same hours, or the same dates of another year."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from network.arrays import Ints
from network.errors import InputError
from scenarios.readers.series import Selection, SeriesFiles, TimeSeries

_IRRADIANCE = re.compile(r"^(irradiance|ghi|global horizontal)\b(?!.*(source|uncert|illum))", re.IGNORECASE)


class Weather(NamedTuple):
    hourly: pd.DataFrame
    described: dict[str, Any]
    warnings: tuple[str, ...]


def read_weather(files: SeriesFiles, own: Selection, irradiance: str | None, hours: pd.DatetimeIndex) -> Weather:
    """`own` is what the scenario says of how to read the weather. `hours` are on the local clock."""
    keys = own.model_dump(exclude_none=True)
    found = {"temperature": files.series("temperature", **({"column": None, "unit": None} | keys))}
    if column := irradiance or next(filter(_IRRADIANCE.match, files.columns), None):
        found["irradiance"] = files.series("any", **(keys | {"column": column, "unit": None}))
    first, utc = found["temperature"], hours.tz_convert("UTC")
    warnings = first.warnings
    if all(utc.isin(series.hourly.index).all() for series in found.values()):
        values = {name: series.hourly[utc].to_numpy() for name, series in found.items()}
    else:
        values = {name: series.hourly.to_numpy()[_same_dates(series, hours)] for name, series in found.items()}
        warnings += (
            f"The weather of {first.source}{' (simulated)' * first.simulated} is not for the hours of the prices. "
            "It is used by date and hour, so its hot days need not be the dear ones. --weather FILE gives another.",
        )
    return Weather(pd.DataFrame(values, utc), first.described(), warnings)


def _same_dates(series: TimeSeries, hours: pd.DatetimeIndex) -> Ints:
    """For each of `hours`, the place in the series of the same date and hour. 29 February may take the 28th."""
    known, wanted = pd.Index(_calendar(series.local)), _calendar(hours)
    if known.has_duplicates:
        first = hours[~hours.isin(series.hourly.index)][0].isoformat(timespec="minutes")
        raise InputError(
            f"{series.source}: has no {series.column} for {first}, and is not one year to use in its place"
        )
    places = known.get_indexer(pd.Index(wanted))
    leap = (places < 0) & (wanted // 100 == 229)
    places[leap] = known.get_indexer(pd.Index(wanted[leap] - 100))
    if len(missing := hours[places < 0]):
        raise InputError(
            f"{series.source}: has no {series.column} for the date and time of {len(missing):,} hours with a price, "
            f"first {missing[0].isoformat(timespec='minutes')}. weather.fill_gaps bridges short gaps."
        )
    return places


def _calendar(local: pd.DatetimeIndex) -> Ints:
    """Month, day and hour as one number, in standard time, which has every hour once."""
    standard = local.tz_localize(None) - pd.to_timedelta([stamp.dst() or pd.Timedelta(0) for stamp in local])
    return np.asarray(standard.month * 10_000 + standard.day * 100 + standard.hour, dtype=np.intp)
