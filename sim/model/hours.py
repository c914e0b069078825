"""Clear hours of given load, naming the hour if one fails."""

from collections.abc import Sequence

import numpy as np

from network.arrays import Floats
from network.clearing.hourly import Dispatcher
from network.clearing.result import Clearing
from network.errors import SolveError
from scenarios.clock import Clock


def clear_hours(
    dispatcher: Dispatcher, clock: Clock, hours: range, load: Floats, availability: Floats
) -> list[Clearing]:
    """`load` and `availability` have a row for each of `hours`, and may go on past them."""
    cleared: list[Clearing] = []
    try:
        for row in range(len(hours)):
            cleared.append(dispatcher.clear(load[row], availability[row]))
    except SolveError as error:
        raise SolveError(f"hour {clock.stamp(hours[len(cleared)])}: {error}") from error
    return cleared


def side_by_side(offers: Sequence[Floats], hours: range) -> Floats:
    """One series a unit, as hours × units."""
    return np.array(offers).reshape(-1, len(hours)).T
