"""Clear many hours at once, with demand that answers their prices inside the optimisation."""

import numpy as np

from network.arrays import Floats
from network.clearing.demand import Demand
from network.clearing.interior import InteriorPoint
from network.clearing.problem import NEGLIGIBLE, Hour, Problem, Solution
from network.clearing.result import Clearing, describe
from network.errors import SolveError

MAX_ROUNDS = 30

ELBOW_ROOM = 1e-7
"""MW added to the bounds on shedding and spilling, so that a bus that must use all of them has an interior."""


def clear_together(
    problem: Problem, load: Floats, availability: Floats, demand: Demand, guess: float
) -> list[Clearing]:
    """Each hour's clearing, for the fixed `load` plus what `demand` chooses at the prices found.

    `load` is hours × buses, `availability` hours × units, and `guess` a typical price.
    """
    cap = problem.rules.value_of_lost_load
    hours = _stack(list(map(problem.hour, load, availability)))
    hours.upper[:, problem.shed] = np.maximum(hours.demand + demand.most_shed(cap), 0)
    relief = np.s_[:, problem.shed.start :]
    hours.upper[relief] += ELBOW_ROOM * (hours.upper[relief] > 0)
    start = np.tile(np.where(problem.live, guess, cap), (len(load), 1))
    for _ in range(MAX_ROUNDS):
        method = InteriorPoint(problem, hours, demand, start)
        solutions, chosen = method.solve(), method.response.load
        cleared = list(map(problem.hour, load + chosen, availability))
        if not _narrow(problem, hours, cleared, solutions):
            return [describe(problem, *hour) for hour in zip(cleared, solutions, availability, strict=True)]
    raise SolveError("the load to shed did not settle")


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
