"""Profiles: a multiplier for each hour of a run."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from agents.settings import NotNegative, Settings
from network.arrays import Floats
from network.errors import InputError, suggest
from scenarios.clock import Clock
from scenarios.readers.numbers import read_multipliers


class ProfileSpec(Settings):
    """A multiplier for each hour: the product of the parts that are given."""

    daily: Annotated[tuple[NotNegative, ...], Field(min_length=24, max_length=24)] | None = None
    """24 numbers, by local clock hour from midnight."""
    weekly: Annotated[tuple[NotNegative, ...], Field(min_length=7, max_length=7)] | None = None
    """7 numbers, from Monday."""
    hourly: tuple[NotNegative, ...] | None = None
    """One number for each hour of the run, from its start."""
    file: str | None = None
    """A text file that holds `hourly`, one number a line. The path starts at the scenario's folder."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.hourly is not None:
            raise ValueError("give `hourly` or `file`, not both")
        return self

    def with_file_read(self, folder: Path) -> Self:
        """The file's numbers take the place of its name, so that the scenario needs no file to run again."""
        if self.file is None:
            return self
        return self.model_copy(update={"file": None, "hourly": read_multipliers(folder / self.file)})


# Made up to resemble a summer weekday's system load. It peaks at 1, so a grid's own loads are the day's peak.
_NIGHT_AND_MORNING = (0.66, 0.63, 0.61, 0.60, 0.61, 0.64, 0.70, 0.77, 0.83, 0.87, 0.90, 0.93)
_AFTERNOON_AND_EVENING = (0.95, 0.97, 0.98, 0.99, 1.00, 1.00, 0.98, 0.95, 0.91, 0.85, 0.77, 0.70)

BUILT_IN = {"constant": ProfileSpec(), "typical": ProfileSpec(daily=_NIGHT_AND_MORNING + _AFTERNOON_AND_EVENING)}


def profile(name: str, defined: dict[str, ProfileSpec], clock: Clock) -> Floats:
    known = BUILT_IN | defined
    if name not in known:
        raise InputError(f"there is no profile '{name}'. {suggest(name, known)}")
    spec, values = known[name], np.ones(len(clock))
    if spec.daily:
        values *= np.array(spec.daily)[clock.hour_of_day]
    if spec.weekly:
        values *= np.array(spec.weekly)[clock.weekday]
    if spec.hourly is not None:
        if len(spec.hourly) < len(clock):
            raise InputError(f"profile '{name}' has {len(spec.hourly)} hours, and the run has {len(clock)}")
        values *= spec.hourly[: len(clock)]
    return values
