"""Yang's task model, one task at a time: draw α, β, γ and δ, then pick each task's best hour (equation 2)."""

from typing import NamedTuple

import numpy as np

from agents.consumers.expectation import TaskMix, padded
from network.arrays import Floats, Ints

DROPPED = -1


class Tasks(NamedTuple):
    """One entry a task: the row of prices it faces, then α, β, γ and δ."""

    case: Ints
    hour: Ints
    value: Floats
    patience: Ints
    decay: Floats


def draw_tasks(mix: TaskMix, requests: Floats, case: Ints, rng: np.random.Generator) -> Tasks:
    """A task for each entry of `case`, requested in an hour with a chance in proportion to `requests`."""
    count = len(case)
    hour, patience = _choose(requests, count, rng), _choose(np.array(mix.patience), count, rng)
    return Tasks(case, hour, rng.uniform(*mix.value, count), patience, rng.uniform(*mix.decay, count))


def _choose(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Independent draws of an index. Counting first and shuffling after is quicker than a search for each."""
    chosen = np.repeat(np.arange(len(weights)), rng.multinomial(count, weights / weights.sum()))
    rng.shuffle(chosen)
    return chosen


def schedule(tasks: Tasks, price: Floats, *, wrap: bool) -> Ints:
    """The hours by which each task is delayed, or `DROPPED`. Of equally good hours it takes the first."""
    reach = int(tasks.patience.max(initial=0))
    ahead = padded(price, reach, wrap=wrap)[:, reach:].ravel()
    slot = tasks.case * (price.shape[1] + reach) + tasks.hour
    cost, delay = ahead[slot], np.zeros(len(slot), dtype=np.intp)
    for wait in range(1, reach + 1):
        later = ahead[slot + wait] + wait * tasks.decay
        better = (later < cost) & (tasks.patience >= wait)
        cost[better], delay[better] = later[better], wait
    return np.where(tasks.value > cost, delay, DROPPED)
