"""The market as a Mesa model. One step is one hour."""

import gc
from typing import NamedTuple

import mesa
import numpy as np
from mesa.discrete_space import Cell

from agents.consumers.agent import Consumer
from agents.consumers.cohort import Cohort
from agents.generator import Books, Generator
from agents.retailer import Retailer
from agents.tariffs import FLAT, REAL_TIME
from network.arrays import Floats, totals
from network.clearing.hourly import Dispatcher
from network.clearing.result import Clearing
from scenarios.scenario import Scenario
from sim.model.accounts import Accounts, Figures, Shortfalls, Summary, ratio
from sim.model.day_ahead import Day, DayAheadMarket
from sim.model.hours import clear_hours, side_by_side
from sim.model.mesa_versions import bus_space, release
from sim.model.settlement import Trades
from sim.model.trials import Trials

SAME_LOAD = 1e-9
"""Load within this share of the day-ahead forecast is what was cleared for, so the day-ahead prices stand."""


class Period(NamedTuple):
    """What happened in one hour."""

    hour: int
    spot: Clearing
    day_ahead_price: Floats
    real_time_price: Floats
    """What the share κ paid at each bus: the real-time price, or that of the scenario's tariff."""
    revenue: Floats
    """By unit."""
    figures: Figures


class Market(mesa.Model):
    """`setup` is the scenario with its consumers calibrated. `last` is the hour that was last run.

    Without `consumer_agents`, consumers act and keep accounts just the same, but only in their cohorts' arrays.
    """

    def __init__(self, scenario: Scenario, *, consumer_agents: bool = True) -> None:
        super().__init__(rng=scenario.spec.seed)
        scenario.check()
        trials = Trials(scenario)
        self.setup = scenario = trials.scenario
        self.clock, grid = scenario.clock, scenario.grid
        self.space = bus_space(grid, self.random)
        cells = [self.space[bus.label] for bus in grid.buses]
        self.books = Books(len(grid.units))
        self.generators = [
            Generator(self, cells[grid.index[unit.bus]], unit, availability, self.books, place)
            for place, (unit, availability) in enumerate(
                zip(grid.units, scenario.availability(self.clock), strict=True)
            )
        ]
        self.retailer = Retailer(self, scenario.spec.market.flat_price, trials, scenario.tariff, scenario.conditions)
        self.cohorts = [Cohort(group, scenario.spec.seed) for group in scenario.groups]
        if consumer_agents:
            self._add_consumers(cells)

        segments = [segment for cohort in self.cohorts for segment in cohort.segments]
        self._day_ahead = DayAheadMarket(scenario, segments, self.retailer)
        self._spot = Dispatcher(grid, scenario.rules, scenario.spec.market.solver)
        self._emission_rates = np.array([unit.emissions for unit in grid.units], dtype=float)
        self._accounts, self._shortfalls = Accounts(), Shortfalls(grid)
        self._days = {day.start: day for day in self.clock.days}
        self._mismatch = self._planned_peak = 0.0
        self.hour = 0
        self.last: Period | None = None

    def _add_consumers(self, cells: list[Cell]) -> None:
        collecting = gc.isenabled()
        gc.disable()  # Searching a million new agents for garbage takes longer than making them.
        try:
            for cohort in self.cohorts:
                for place, bus in enumerate(cohort.bus.tolist()):
                    Consumer(self, cells[bus], cohort, place)
        finally:
            if collecting:
                gc.enable()

    def step(self) -> None:
        if self.running:
            self.advance()

    def advance(self) -> Period:
        """Run the next hour, and return it."""
        if self.hour in self._days:
            self._day = self._open(self._days[self.hour])
        spot, actual = self._clear_spot(self._load())
        self.last = self._settle(spot, actual)
        self._accounts.add(self.last.figures)
        self._shortfalls.add(spot)
        self.hour += 1
        self.running = self.hour < len(self.clock)
        if not self.running:
            release(self)
        return self.last

    def _open(self, hours: range) -> Day:
        """Generators offer, the retailer publishes the equilibrium prices, and consumers plan."""
        horizon = self._day_ahead.horizon(hours)
        self._offers = side_by_side([generator.offer(horizon) for generator in self.generators], horizon)
        day = self._day_ahead.clear(hours, self._offers)
        self._mismatch = max(self._mismatch, day.mismatch)
        self._planned_peak = max(self._planned_peak, day.load.sum(axis=1).max())
        self._requested = np.zeros((len(hours), len(self.retailer.tariffs)))
        for cohort in self.cohorts:
            horizon_requests = self._day_ahead.requests(cohort.group.profile, hours, hours)
            self._requested += cohort.plan(hours, self.retailer.rates, horizon_requests)
        return day

    def _load(self) -> Floats:
        load = np.zeros(len(self.setup.grid.buses))
        for cohort in self.cohorts:
            load += totals(cohort.bus, cohort.load(self.hour), len(load))
        return load

    def _clear_spot(self, load: Floats) -> tuple[Clearing, Trades]:
        day, row = self._day, self.hour - self._day.hours.start
        if np.abs(load - day.load[row]).sum() <= SAME_LOAD * self._planned_peak:
            return day.cleared[row], day.trades[row]
        (spot,) = clear_hours(self._spot, self.clock, day.hours[row : row + 1], load[None], self._offers[row:])
        return spot, self._day_ahead.settlement.trades(spot, load)

    def _settle(self, spot: Clearing, actual: Trades) -> Period:
        """Consumers run their plans and are billed; the retailer pays generators and the network."""
        row, market = self.hour - self._day.hours.start, self.setup.spec.market
        planned, utility, (served, bills) = self._day.trades[row], 0.0, np.zeros((2, 2))
        for cohort in self.cohorts:
            energy, worth = cohort.consume(self.hour, actual.served_share, market.value_of_lost_load)
            utility += worth
            served += [energy[part].sum() for part in cohort.on_tariff]
            bills += self.retailer.bill(cohort, row, energy)
        paid = self._day_ahead.settlement.payments(planned, actual)
        self.retailer.pay(paid.from_retailer)
        self.books.enter(spot.output, paid.to_units, spot.cost)
        cost, emissions = spot.cost.sum(), self._emission_rates @ np.maximum(spot.output, 0)
        figures = Figures(
            requested_flat=self._requested[row, FLAT],
            requested_real_time=self._requested[row, REAL_TIME],
            served_flat=served[FLAT],
            served_real_time=served[REAL_TIME],
            bills_flat=bills[FLAT],
            bills_real_time=bills[REAL_TIME],
            spot_cost=float(spot.price @ actual.bought),
            utility=utility,
            generation_cost=cost,
            emissions=float(emissions),
            external_cost=float(emissions * market.carbon_cost),
            generator_profit=paid.to_units.sum() - cost,
            retailer_surplus=bills.sum() - paid.from_retailer,
            network_surplus=paid.to_network,
            losses=spot.loss.sum(),
            unserved=spot.unserved.sum(),
            spilled=spot.spilled.sum(),
        )
        return Period(self.hour, spot, planned.price, self.retailer.rates[REAL_TIME][row], paid.to_units, figures)

    def summary(self) -> Summary:
        """The headline figures of the hours run so far."""
        return {
            "kappa": self.setup.spec.market.kappa,
            "seed": self.setup.spec.seed,
            "consumers": sum(len(cohort.size) for cohort in self.cohorts),
            "flat_price": self.retailer.flat_price,
            **self._accounts.summary(),
            "equilibrium_gap": ratio(self._mismatch, float(self._planned_peak)) or 0.0,
        }

    def warnings(self) -> list[str]:
        found = self.setup.warnings() + self._shortfalls.warnings()
        if self._mostly_dropped(FLAT):
            found.append(
                f"Flat customers got under half of the energy they requested, at a price of "
                f"{self.retailer.flat_price:.5g}. Does the range of the tasks' `value` fit this grid's prices?"
            )
        if self.setup.spec.market.tariff and self._mostly_dropped(REAL_TIME):
            found.append(
                f"Customers on {self.setup.tariff.name} got under half of the energy they requested. "
                "Does the range of the tasks' `value` fit that tariff's prices?"
            )
        if (error := self._day_ahead.uniform_price_error) > 0.01:
            found.append(
                f"The uniform price clears the market, but is up to {error:.2g} from the best one (equation 18)."
            )
        return found

    def _mostly_dropped(self, tariff: int) -> bool:
        requested = sum(cohort.requested[cohort.on_tariff[tariff]].sum() for cohort in self.cohorts)
        served = sum(cohort.energy[cohort.on_tariff[tariff]].sum() for cohort in self.cohorts)
        return not self.running and served < requested / 2
