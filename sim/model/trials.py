"""Dry runs with everyone on the flat price. They calibrate consumers and set that price.

Generators offer at true cost and nothing fails, so the answers are the same at every seed.
"""

import numpy as np

from agents.consumers.cohort import Group
from agents.consumers.fleet import Fleet
from agents.consumers.model import Horizon
from agents.flat_price import Purchases
from network.arrays import Floats
from network.clearing.result import Clearing
from network.errors import placed
from scenarios.scenario import Scenario
from sim.model.fleets import is_program, lookahead, new_fleet
from sim.model.hours import clear_given, side_by_side
from sim.model.operator import Offers, Operator

LEAST_TYPICAL_PRICE = 1.0
"""Consumers are calibrated on this where energy is free, or nearly so."""

USUAL_PRICE = 50.0
"""What programs plan on, and the solver starts from, until the flat price is known."""


class Trials:
    """`scenario` is the one given, with the consumers' settings that it left out filled in."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._done: dict[tuple[float | None, bool], Purchases] = {}
        cap, filled = scenario.spec.market.value_of_lost_load, {}
        for name, group in scenario.spec.consumers.items():
            model = group.behaviour.calibrated(self._typical_price, cap)
            if "usual_price" in model.needs and "anchor_price" in type(model).model_fields:
                # Anchored on the flat price, its utility would move whenever that price did.
                model = model.model_copy(update={"anchor_price": float(f"{self._typical_price():.5g}")})
            if model != group.behaviour:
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
        scenario = self.scenario if losses == self.scenario.rules.losses else self.scenario.changed({"losses": losses})
        clock, operator, guess = scenario.clock, Operator(scenario), flat_price or USUAL_PRICE
        shapes = [self._shape(group, flat_price) for group in scenario.groups]
        available, (energy, cost) = scenario.availability(clock), np.zeros((2, len(clock)))
        for day in clock.days:
            horizon = clock.horizon(day, operator.lookahead)
            rows, load = slice(horizon.start, horizon.stop), np.zeros((len(horizon), len(scenario.grid.buses)))
            for group, shape in zip(scenario.groups, shapes, strict=True):
                load[:, group.buses] += np.outer(shape[rows], group.size)
            offered = side_by_side([each[rows] for each in available], horizon)
            offers = Offers(offered, np.zeros(len(available)), operator.wires())
            operator.follow(roster := operator.propose(day.start, offers, load))
            cleared = clear_given(offers.wires, roster, clock, day, load, guess)[: len(day)]
            served = load[: len(day)] - [hour.unserved for hour in cleared]
            energy[day], cost[day] = served.sum(axis=1), (served * [hour.price for hour in cleared]).sum(axis=1)
            if operator.remembers:
                cost[day[-1]] += _uplift(operator, offers, day, cleared)
        return Purchases(energy.clip(min=0), cost)

    def _shape(self, group: Group, flat_price: float | None) -> Floats:
        """A group's load for each MW of its size. What a program requests is its plan at a flat price."""
        clock, days = self.scenario.clock, self.scenario.clock.days
        if is_program(group):
            price = flat_price or USUAL_PRICE
            fleet = new_fleet(self.scenario, group, price)
            with placed(f"{self.scenario.origin}: consumers.{group.name}"):
                return np.concatenate(
                    [_planned(fleet, day, clock.horizon(day, lookahead(group)), price) for day in days]
                )
        if flat_price is None:
            return group.profile
        outlooks = (group.model.expect(np.full((1, len(day)), flat_price), Horizon(group.profile[day])) for day in days)
        return np.concatenate([outlook.load[0] for outlook in outlooks])


def _planned(fleet: Fleet, day: range, hours: range, price: float) -> Floats:
    fleet.open(hours)
    fleet.keep(plan := fleet.best(np.full(len(hours), price)), len(day))
    return fleet.intent(plan).load[: len(day)]


def _uplift(operator: Operator, offers: Offers, day: range, cleared: list[Clearing]) -> float:
    """Let the operator run a day as planned. Returns what committed units lose in it."""
    at, (hours, _, _) = offers.wires.problem.unit_bus, operator.run_as_planned(day, offers, cleared)
    profit = np.sum([hour.price[at] * hour.output - hour.cost for hour in hours], axis=0)
    return float(np.maximum(-profit, 0) @ operator.committable)
