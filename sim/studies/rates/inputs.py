"""What `design` and `assess` share: checked options, and prices and load placed on the local calendar."""

import hashlib
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from importlib import resources
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, field_validator

from agents.design.history import History
from agents.settings import Settings, Whole
from agents.tariffs import Tariff, Timeline
from agents.tariffs.calendar import holidays_in
from agents.tariffs.charges.designed import history_of
from network.errors import InputError, suggest
from scenarios.readers.series import (
    LoadSource,
    Paths,
    PricesAndLoad,
    Selection,
    read_prices_and_load,
    selection_and_load,
)
from scenarios.validation import checked

WHOLE_YEAR = 0.9 * 8760
"""A year with this many hours of data counts as whole."""

Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple | range) else [value])
"""Lets one value stand for a list of one."""


class Options(Settings):
    """A study's own options. Each is a keyword of its function, and a flag of its command."""

    holidays: Annotated[tuple[date | str, ...], Listed] | None = None
    """As in a tariff file, or "none". Left out: those of the time zone's country."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0

    @field_validator("holidays")
    @classmethod
    def _as_a_tariff_has_them(cls, rules: tuple[date | str, ...] | None) -> tuple[date | str, ...] | None:
        if rules and str(rules[0]).lower() == "none" and len(rules) == 1:
            return ()
        try:
            return rules and Tariff.model_validate(Tariff.flat(0).model_dump() | {"holidays": rules}).holidays
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from error

    @classmethod
    def of(cls, **keys: Any) -> Self:
        """A fault is an `InputError` that names the flag."""
        try:
            return checked(cls, {key: value for key, value in keys.items() if value is not None})
        except InputError as error:
            key_at_start = re.compile(r"^( *)([a-z_]+)(?:\.\w+)*:", re.MULTILINE)
            message = key_at_start.sub(lambda key: f"{key[1]}--{key[2].replace('_', '-')}:", str(error))
            raise InputError(message.removeprefix(": ")) from error

    @classmethod
    def with_data(cls, files: Paths, keys: Mapping[str, Any]) -> tuple[Self, PricesAndLoad]:
        """Sort a function's keywords into these options and the reader's, and read the files."""
        known = [*cls.model_fields, *Selection.model_fields, "load"]
        for key in keys:
            if key not in known and not key.startswith("load_"):
                raise InputError(f"there is no option '{key}'. {suggest(key, known)}")
        options = cls.of(**{key: value for key, value in keys.items() if key in cls.model_fields})
        reading = {key: value for key, value in keys.items() if key not in cls.model_fields}
        return options, options.read(files, *selection_and_load(**reading))

    def read(self, files: Paths, selection: Selection, load: LoadSource | None) -> PricesAndLoad:
        return read_prices_and_load(files, selection, load)


@dataclass(frozen=True, eq=False)
class Inputs:
    data: PricesAndLoad
    options: Options
    uses_days_off: bool = True

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.data.local.tz_convert("UTC"), self.data.zone)

    @cached_property
    def holidays(self) -> tuple[date | str, ...]:
        if not self.uses_days_off:
            return ()
        return _country_of(self.data.zone) if self.options.holidays is None else self.options.holidays

    @cached_property
    def history(self) -> History:
        """With no load given, every hour has 1 MW."""
        data, local = self.data, self.data.local
        load = np.ones(len(local)) if data.load is None else np.array(data.load, np.float64)
        if data.load_series and (load.min() < 0 or not load.any()):
            when = local[int(load.argmin())].isoformat(timespec="minutes")
            fault = f"is {load.min():g} MW at {when}" if load.any() else "is 0 throughout"
            raise InputError(f"{data.load_series.source}: the load {fault}. It weights prices, so give the load drawn.")
        return history_of(self.timeline, self.holidays, np.array(data.prices, np.float64), load)

    @cached_property
    def hours_by_year(self) -> dict[int, int]:
        years, hours = np.unique(self.history.year, return_counts=True)
        return dict(zip(years.tolist(), hours.tolist(), strict=True))

    @property
    def whole_years(self) -> list[int]:
        return [year for year, hours in self.hours_by_year.items() if hours >= WHOLE_YEAR]

    def fingerprint(self, *more: str) -> str:
        return hashlib.sha256("\n".join([self.data.fingerprint(), repr(self.options), *more]).encode()).hexdigest()[:16]

    def described(self) -> dict[str, Any]:
        data, days = self.data, [f"{self.data.local[place]:%Y-%m-%d}" for place in (0, -1)]
        return {
            "file": data.source,
            "simulated": data.simulated,
            "timezone": data.zone,
            "first_day": days[0],
            "last_day": days[1],
            "load_weighted": data.load is not None,
            "holidays": list(map(str, self.holidays)),
            "inputs": data.described(),
        }

    def warnings(self) -> list[str]:
        found = list(self.data.warnings)
        if self.data.load is None:
            found.append("No load was given, so every hour counts alike. Add --load-column NAME or --load FILE.")
        if self.uses_days_off and self.options.holidays is None and not self.holidays:
            found.append(f"The zone {self.data.zone} names no country, so only weekends are days off. See --holidays.")
        return found


def _country_of(zone: str) -> tuple[str, ...]:
    """The country that the time zone database gives, if its holidays are known."""
    table = resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8")
    found = re.search(rf"^(\w\w)\t\S+\t{re.escape(zone)}\s", table, re.MULTILINE) or re.match("(US)/", zone)
    with suppress(ValueError):
        if found and holidays_in(2020, found[1]):
            return (found[1],)
    return ()


def for_json(value: Any) -> Any:
    """With None for every score that is undefined."""
    if isinstance(value, dict):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(for_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
