"""Finds the first interval in which a program has no solution, and the limit that cannot be kept there."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from agents.consumers.planning import Situation
from agents.consumers.programs.program import Matrices, Program
from agents.consumers.programs.solver import Infeasible, Solver
from network.arrays import Floats


def why_impossible(program: Program, situation: Situation) -> str:
    whole = program.matrices()
    whole = replace(whole, value=0 * whole.value, curvature=0 * whole.curvature)
    first = bisect_left(range(program.intervals - 1), True, key=lambda last: _solved(_until(whole, last)) is None)
    stub = _until(whole, first)
    for name, columns in sorted(program.columns.items(), key=lambda block: block[0] not in program.stocks):
        for column in columns[whole.interval[columns] == first]:
            if (nearest := _nearest(stub, column)) is not None:
                low, high = stub.lower[column], stub.upper[column]
                limit = f"down to {high:.4g}" if nearest > high else f"up to {low:.4g}"
                return (
                    f"in the interval from {situation.when(first)}, no plan keeps '{name}' {limit}: "
                    f"the nearest it can come is {nearest:.5g}"
                )
    return f"no plan meets its constraints in the interval from {situation.when(first)}"


def _until(program: Matrices, last: int) -> Matrices:
    """Without the constraints of later intervals."""
    return program.part(np.arange(len(program.value)), np.flatnonzero(program.row_interval <= last))


def _solved(program: Matrices) -> Floats | None:
    try:
        return Solver(program).solve().x
    except Infeasible:
        return None


def _nearest(program: Matrices, column: int) -> float | None:
    """The value nearest to its limits that a variable can take, if going past them is enough."""
    low, high = program.lower[column], program.upper[column]
    for sign, ends in ((-1, (high, np.inf)), (1, (-np.inf, low))):
        if np.isfinite(ends).any():
            value, lower, upper = 0 * program.value, program.lower.copy(), program.upper.copy()
            value[column], (lower[column], upper[column]) = sign * program.money / program.unit[column], ends
            if (x := _solved(replace(program, value=value, lower=lower, upper=upper))) is not None:
                return float(x[column])
    return None
