"""Dry runs with everyone on the flat price. They calibrate consumers and set that price."""

from dataclasses import replace

import numpy as np

from agents.consumers.model import Horizon
from agents.flat_price import Purchases
from network.arrays import Floats
from network.clearing.hourly import Dispatcher
from scenarios.scenario import Scenario
from sim.model.hours import clear_hours, side_by_side

LEAST_TYPICAL_PRICE = 1.0
"""Consumers are calibrated on this where energy is free, or nearly so."""


class Trials:
    """`scenario` is the one given, with the consumers' settings that it left out filled in."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._done: dict[tuple[float | None, bool], Purchases] = {}
        cap, filled = scenario.spec.market.value_of_lost_load, {}
        for name, group in scenario.spec.consumers.items():
            if (model := group.behaviour.calibrated(self._typical_price, cap)) != group.behaviour:
                filled[name] = model.model_dump(exclude_none=True)
        if filled:
            self.scenario = scenario.with_group_keys(filled)

    def _typical_price(self) -> float:
        return max(self(None).unit_cost, LEAST_TYPICAL_PRICE)

    def __call__(self, flat_price: float | None, *, lossless: bool = False) -> Purchases:
        key = flat_price, self.scenario.rules.losses and not lossless
        if key not in self._done:
            self._done[key] = self._run(*key)
        return self._done[key]

    def _run(self, flat_price: float | None, losses: bool) -> Purchases:
        scenario, clock = self.scenario, self.scenario.clock
        rules = replace(scenario.rules, losses=losses)
        dispatcher = Dispatcher(scenario.grid, rules, scenario.spec.market.solver)
        available, (energy, cost) = scenario.availability(clock), np.zeros((2, len(clock)))
        for day in clock.days:
            hours, load = slice(day.start, day.stop), self._load(day, flat_price)
            cleared = clear_hours(dispatcher, clock, day, load, side_by_side([each[hours] for each in available], day))
            served = np.maximum(load - [hour.unserved for hour in cleared], 0)
            energy[hours], cost[hours] = (served.sum(axis=1), (served * [hour.price for hour in cleared]).sum(axis=1))
        return Purchases(energy, cost)

    def _load(self, day: range, flat_price: float | None) -> Floats:
        load = np.zeros((len(day), len(self.scenario.grid.buses)))
        for group in self.scenario.groups:
            shape = group.profile[day.start : day.stop]
            if flat_price is not None:
                shape = group.model.expect(np.full((1, len(day)), flat_price), Horizon(shape)).load[0]
            load[:, group.buses] += np.outer(shape, group.size)
        return load
