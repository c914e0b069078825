"""Clear many hours at once, with demand that answers their prices inside the optimisation."""

from contextlib import suppress

import numpy as np

from network.arrays import Floats
from network.clearing.demand import Demand
from network.clearing.hourly import Dispatcher
from network.clearing.interior import InteriorPoint
from network.clearing.problem import NEGLIGIBLE, Hour, Problem, Solution
from network.clearing.result import Clearing, describe
from network.errors import SolveError

MAX_ROUNDS = 30

ELBOW_ROOM = 1e-7
"""MW added to a bound on shedding or spilling that may be used in full."""


def clear_together(
    problem: Problem, load: Floats, availability: Floats, demand: Demand, guess: float
) -> list[Clearing]:
    """Each hour's clearing, for the fixed `load` plus what `demand` chooses at the prices found.

    `load` is hours × buses, `availability` hours × units, and `guess` a typical price.
    """
    cap = problem.rules.value_of_lost_load
    hours = _stack(list(map(problem.hour, load, availability)))
    hours.upper[:, problem.shed] = np.maximum(hours.demand + demand.most_shed(cap), 0)
    # An island that must use all of a bound, or that has no load, would leave the method no interior.
    hours.upper[:, problem.shed] += ELBOW_ROOM * (hours.upper[:, problem.shed] > 0)
    hours.upper[:, problem.spill][:, problem.circuit.reference] += 1
    start = np.tile(np.where(problem.live, guess, cap), (len(load), 1))
    for _ in range(MAX_ROUNDS):
        solutions, chosen = _solve(problem, hours, availability, demand, start)
        cleared = list(map(problem.hour, load + chosen, availability))
        if not _narrow(problem, hours, cleared, solutions):
            clearings = [describe(problem, *hour) for hour in zip(cleared, solutions, availability, strict=True)]
            # With no load at all, any low price clears. Report that of the first MWh.
            for hour in np.flatnonzero(np.abs(load + chosen).sum(axis=1) < NEGLIGIBLE):
                clearings[hour] = Dispatcher(problem.grid, problem.rules).clear(load[hour], availability[hour])
            return clearings
    raise SolveError("the load to shed did not settle")


def _solve(
    problem: Problem, hours: Hour, availability: Floats, demand: Demand, start: Floats
) -> tuple[list[Solution], Floats]:
    """Try bold steps from level prices. Failing that, careful ones, also from the prices of the load they bring."""

    def attempt(price: Floats, *, careful: bool) -> tuple[list[Solution], Floats]:
        method = InteriorPoint(problem, hours, demand, price)
        with np.errstate(all="ignore"):  # The method itself stops at anything that is not finite.
            return method.solve(careful=careful), method.response.load

    for careful in (False, True):
        with suppress(SolveError):
            return attempt(start, careful=careful)
    load = hours.demand - problem.standing + demand.respond(start).load
    hourly = map(Dispatcher(problem.grid, problem.rules).clear, load, availability)
    return attempt(np.array([cleared.price for cleared in hourly]), careful=True)


def _stack(hours: list[Hour]) -> Hour:
    return Hour(*(np.array(column) for column in zip(*hours, strict=True)))


def _narrow(problem: Problem, hours: Hour, cleared: list[Hour], solutions: list[Solution]) -> bool:
    """Tighten the bounds that let an answer shed load that is not there, or run a DC line both ways."""
    narrowed = False
    for upper, hour, solution in zip(hours.upper, cleared, solutions, strict=True):
        allowed = (problem.one_way(hour, solution.blocks) or hour).upper
        over = solution.blocks > allowed + 10 * NEGLIGIBLE
        upper[over] = allowed[over] + ELBOW_ROOM * (allowed[over] > 0)
        narrowed |= bool(over.any())
    return narrowed
