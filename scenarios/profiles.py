"""Profiles: a multiplier for each hour of a run."""

import numpy as np

from network.arrays import Floats
from network.errors import InputError, suggest
from scenarios.clock import Clock
from scenarios.schema import ProfileSpec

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
