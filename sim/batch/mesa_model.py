"""The market in the form that `mesa.batch_run` expects: keyword parameters in, a data collector out."""

from functools import partial
from os import PathLike
from typing import Any

import mesa

from scenarios.scenario import Scenario
from sim import api
from sim.settling import settle
from sim.settling.market import SettledMarket


class BatchMarket(SettledMarket):
    """`keys` change the scenario, as in `sim.scenario`. The summary so far is collected after every step.

    `batch_run` passes a seed as `rng` or `seed`, or passes None, which leaves the scenario's own.
    """

    def __init__(
        self, source: str | PathLike[str] | Scenario, rng: int | None = None, seed: int | None = None, **keys: Any
    ) -> None:
        super().__init__(settle(api.scenario(source, seed=seed if rng is None else int(rng), **keys)))
        self._latest = self.summary()
        self.datacollector = mesa.DataCollector({name: partial(_figure, name) for name in self._latest})

    def step(self) -> None:
        if self.running:
            self.advance()
            self._latest = self.summary()
            self.datacollector.collect(self)


def _figure(name: str, model: BatchMarket) -> float | None:
    return model._latest[name]
