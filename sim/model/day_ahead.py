"""The day-ahead market: prices that the grid clears at, once consumers have answered them.

Each day is solved together with as many hours of the next as a task can wait. Only the day's own prices and
tasks are final. Tasks that it sends past midnight are fixed load in the next day's market.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.consumers.cohort import Segment
from agents.consumers.model import Horizon
from agents.retailer import Retailer
from agents.tariffs import REAL_TIME
from network.arrays import Floats
from network.clearing.hourly import Dispatcher
from network.clearing.joint import clear_together
from network.clearing.result import Clearing
from network.errors import SolveError, placed
from scenarios.scenario import Scenario
from sim.model.demand import NodalDemand, UniformDemand
from sim.model.hours import clear_hours
from sim.model.settlement import Settlement, Trades

MAX_GAP = 1e-5
"""A day further than this from equilibrium is a failure, and not a result."""

MAX_REFITS = 60
FREE_REFITS = 12
"""After this many, the uniform price's weights are held, as equation 18 has no solution on a kink in demand."""


@dataclass(frozen=True)
class Day:
    """One entry or row for each of `hours`."""

    hours: range
    load: Floats
    """What consumers are expected to draw at the published prices."""
    cleared: list[Clearing]
    trades: list[Trades]
    mismatch: float
    """The most MW in any hour by which that load differs from what the market cleared for."""


class DayAheadMarket:
    def __init__(self, scenario: Scenario, segments: Sequence[Segment], retailer: Retailer) -> None:
        self._scenario, self._segments, self._retailer = scenario, segments, retailer
        self._dispatcher = Dispatcher(scenario.grid, scenario.rules, scenario.spec.market.solver)
        self.problem = self._dispatcher.problem
        self.settlement = Settlement(self.problem)
        self._answering = [retailer.terms[s.tariff].spot_share.any() and s.group.model.responsive for s in segments]
        self._lookahead = max(segment.group.model.lookahead for segment in segments)
        self._left_over = np.zeros((0, len(scenario.grid.buses)))
        self.uniform_price_error = 0.0
        """The furthest that a published uniform price has been from equation 18's."""

    def horizon(self, day: range) -> range:
        return range(day.start, min(day.stop + self._lookahead, len(self._scenario.clock)))

    def requests(self, profile: Floats, hours: range, day: range) -> Horizon:
        """A profile's requests in `hours`, with none in the rest of the day's horizon."""
        requests = np.zeros(len(self.horizon(day)))
        requests[: len(hours)] = profile[hours.start : hours.stop]
        return Horizon(requests, self._scenario.wraps, len(day))

    def clear(self, day: range, offers: Floats) -> Day:
        """Find the day's prices and have the retailer publish them. `offers` covers the day's horizon."""
        horizon, clock = self.horizon(day), self._scenario.clock
        left_over = np.zeros((len(horizon), self._left_over.shape[1]))
        left_over[: len(self._left_over)] = self._left_over
        self._retailer.publish(horizon, np.zeros(left_over.shape))
        given = [segment for segment, answers in zip(self._segments, self._answering, strict=True) if not answers]
        fixed = left_over + self._expected(given, horizon, day)
        if any(self._answering):
            with placed(f"the day that starts at {clock.stamp(day.start)}"):
                cleared, published = self._equilibrium(day, fixed, offers)
        else:
            cleared = clear_hours(self._dispatcher, clock, day, fixed, offers)
            published = self._unanswered_prices(cleared, fixed)
        self._retailer.publish(horizon, published)

        load = left_over + self._expected(self._segments, day, day)
        load, self._left_over = load[: len(day)], load[len(day) :]
        trades = list(map(self.settlement.trades, cleared, load))
        mismatch = np.array([self.settlement.imbalance(hour) for hour in trades])
        if mismatch.max() > MAX_GAP * load.sum(axis=1).max() + 1e-4:
            hour = clock.stamp(day[mismatch.argmax()])
            raise SolveError(f"hour {hour}: no equilibrium was found; load misses supply by {mismatch.max():.3g} MW")
        return Day(day, load, cleared[: len(day)], trades, float(mismatch.max()))

    def _expected(self, segments: Sequence[Segment], hours: range, day: range) -> Floats:
        """The load over the day's horizon that comes of these segments' requests in `hours`."""
        rates = self._retailer.rates
        load = np.zeros(rates[0].shape)
        for segment in segments:
            outlook = segment.expect(rates[segment.tariff], self.requests(segment.group.profile, hours, day))
            load[:, segment.buses] += outlook.load.T * segment.size
        return load

    def _unanswered_prices(self, cleared: list[Clearing], load: Floats) -> Floats:
        """Real-time prices when no load depends on them. Past the day's end they are never used."""
        price = np.zeros(load.shape)
        price[: len(cleared)] = [hour.price for hour in cleared]
        if self._scenario.spec.market.real_time_price == "uniform":
            price[:] = np.average(price, axis=1, weights=load * self.problem.live + 1e-100, keepdims=True)
        return price

    def _equilibrium(self, day: range, fixed: Floats, offers: Floats) -> tuple[list[Clearing], Floats]:
        customers = [
            (segment, self.requests(segment.group.profile, self.horizon(day), day))
            for segment, answers in zip(self._segments, self._answering, strict=True)
            if answers
        ]
        hours, terms = self.horizon(day), self._retailer.terms[REAL_TIME]
        rows, guess = slice(hours.start, hours.stop), self._retailer.flat_price
        nodal = NodalDemand(customers, fixed.shape[1], terms.energy_price[rows], terms.spot_share[rows])
        if self._scenario.spec.market.real_time_price == "nodal" or not self.problem.live[nodal.buses].any():
            cleared = clear_together(self.problem, fixed, offers, nodal, guess)
            return cleared, np.array([hour.price for hour in cleared])
        uniform, peak = (
            UniformDemand(nodal, self.problem.live),
            (fixed.sum(axis=1) + nodal.requested.sum(axis=0)).max(),
        )
        for done in range(MAX_REFITS):
            cleared = clear_together(self.problem, fixed, offers, uniform, guess)
            price = np.array([hour.price for hour in cleared])
            published, step = uniform.price(price), min(1, 3 / (done + 1)) * (done < FREE_REFITS)
            misplaced, error = uniform.refit(price, step)
            if misplaced <= 1e-8 * peak and (error < 1e-5 or not step):
                break
        self.uniform_price_error = max(self.uniform_price_error, error)
        return cleared, published
