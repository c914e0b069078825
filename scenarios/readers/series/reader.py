"""From files and a selection to a series."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from network.errors import InputError, suggest
from scenarios.catalogue import FOLDER
from scenarios.readers.series.selection import Selection
from scenarios.readers.series.timeseries import TimeSeries, gaps_between, listed

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
Quantity = Literal["any", "price", "load", "temperature"]


class SeriesFiles:
    """Files that are opened once, for any number of series. For now: a CSV file with ISO stamps first."""

    def __init__(self, paths: Paths, selection: Selection | None = None) -> None:
        self.source = str(paths if isinstance(paths, str | PathLike) else paths[0])
        self.selection = selection or Selection()
        self.simulated = not Path(self.source).exists() and (FOLDER / "series" / f"{self.source}.csv").exists()
        path = FOLDER / "series" / f"{self.source}.csv" if self.simulated else Path(self.source)
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        self._table = pd.read_csv(path, index_col=0, comment="#")
        first = path.read_text("utf-8").partition("\n")[0]
        self._zone = first.split()[-1] if first.startswith("# Time zone:") else "UTC"

    @property
    def columns(self) -> list[str]:
        return list(self._table.columns)

    def series(self, quantity: Quantity = "any", **changes: Any) -> TimeSeries:
        chosen = self.selection.but(**changes)
        name = chosen.column or (quantity if quantity in self.columns else self.columns[0])
        if name not in self.columns:
            raise InputError(f"{self.source}: there is no column '{name}'. {suggest(name, self.columns)}")
        zone, values = chosen.tz or self._zone, self._table[name].astype(float).dropna()
        if pd.Timestamp(values.index[0]).tzinfo is None:
            values.index = pd.to_datetime(values.index).tz_localize(zone, ambiguous="infer")
        values.index = pd.to_datetime(values.index, utc=True).rename("time")
        values = values.tz_convert(zone).loc[str(chosen.first_day or "1900") : str(chosen.last_day or "2200")]
        values = values.tz_convert("UTC")
        starts = pd.DatetimeIndex(values.index)
        step = (starts[1:] - starts[:-1]).min()
        unit = (chosen.unit or name).lower()
        if quantity == "load":
            values = values / (1000 if "kw" in unit else 1) / (step / pd.Timedelta(hours=1) if "wh" in unit else 1)
        gaps = gaps_between(starts, starts + step)
        return TimeSeries(
            values.resample("h").mean().dropna(),
            pd.DataFrame({"value": values, "minutes": step // pd.Timedelta(minutes=1)}),
            zone,
            {"price": "per MWh", "load": "MW"}.get(quantity, ""),
            self.source,
            name,
            warnings=(f"{self.source}: no value for {listed(gaps, zone)}",) if gaps else (),
            gaps=gaps,
            simulated=self.simulated,
        )


def read_series(paths: Paths, selection: Selection | None = None, quantity: Quantity = "any") -> TimeSeries:
    return SeriesFiles(paths, selection).series(quantity)
