"""Nodal prices for a grid's own loads, with no consumer answering them."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from network.arrays import Floats
from network.clearing.hourly import Dispatcher
from network.clearing.result import Clearing
from network.errors import InputError
from scenarios.clock import Clock
from scenarios.scenario import Scenario
from scenarios.schema import MAX_DAYS
from sim.model.accounts import Shortfalls
from sim.model.hours import clear_hours, side_by_side
from sim.model.settlement import Settlement
from sim.results.digest import Digest
from sim.results.hourly import HourlyTables
from sim.results.output import Delivery, Output, Progress
from sim.results.result import Result
from sim.simulate import batch_hours


def nodal_prices(scenario: Scenario, load_scale: Sequence[float], output: Output, progress: Progress | None) -> Result:
    """One hour for each multiplier of the loads, from the scenario's start."""
    scale, grid, spec = _checked(load_scale), scenario.own_grid, scenario.spec
    clock = Clock(spec.time.start, spec.time.timezone, len(scale))
    available = scenario.availability(clock)[: len(grid.units)]
    fingerprint = f"prices-{scenario.fingerprint()}-{hashlib.sha256(scale.tobytes()).hexdigest()[:8]}"
    delivery = Delivery(output.claim(fingerprint, output.hourly, {}), output.file_type)
    dispatcher, tables = Dispatcher(grid, scenario.rules, spec.market.solver), HourlyTables(grid)
    digest, tally, size = Digest.empty(clock), _Tally(Shortfalls(grid)), batch_hours(scenario)
    settlement, own_load = Settlement(dispatcher.problem), grid.load
    with delivery.open() as sink:
        for start in range(0, len(clock), size):
            hours, part = range(len(clock))[start : start + size], slice(start, start + size)
            load, offers = (np.outer(scale[part], own_load), side_by_side([each[part] for each in available], hours))
            cleared = clear_hours(dispatcher, clock, hours, load, offers)
            tally.add(cleared)
            if output.folder:
                digest.add_clearings(clock, hours, cleared)
            if "prices" in output.hourly:
                sink.add("prices", tables.prices(clock.utc[part], cleared))
            if "flows" in output.hourly:
                sink.add("flows", tables.flows(clock.utc[part], cleared))
            if "dispatch" in output.hourly:
                sink.add("dispatch", tables.dispatch(clock.utc[part], cleared, _revenue(settlement, cleared, load)))
            if progress:
                progress("Clearing", hours.stop, len(clock))
        delivery.summary |= {"scenario": spec.name, "hours": len(clock), **tally.summary()}
        delivery.summary["warnings"] = grid.warnings() + tally.shortfalls.warnings()

        def page() -> str:
            from sim.report.run_page import prices_page

            return prices_page(scenario, delivery.summary, digest)

        delivery.report(page)
    return delivery.result()


def _checked(load_scale: Sequence[float]) -> Floats:
    scale = np.array(load_scale, dtype=float)
    if scale.ndim != 1 or not 0 < len(scale) <= 24 * MAX_DAYS:
        raise InputError(f"load_scale: give from 1 to {24 * MAX_DAYS:,} multipliers, one an hour")
    if len(bad := np.flatnonzero(~np.isfinite(scale) | (scale < 0))):
        raise InputError(f"load_scale: entry {bad[0]} is {scale[bad[0]]}; it should be finite, and at least 0")
    return scale


def _revenue(settlement: Settlement, cleared: list[Clearing], load: Floats) -> Floats:
    return np.array([settlement.spot_revenue(*hour) for hour in zip(cleared, load, strict=True)])


class _Tally:
    def __init__(self, shortfalls: Shortfalls) -> None:
        self.shortfalls, self._cost, self._losses, self._lowest, self._highest = (shortfalls, 0.0, 0.0, np.inf, -np.inf)

    def add(self, cleared: list[Clearing]) -> None:
        price = np.array([hour.price for hour in cleared])
        self._lowest, self._highest = min(self._lowest, price.min()), max(self._highest, price.max())
        self._cost += float(np.sum([hour.cost for hour in cleared]))
        self._losses += float(np.sum([hour.loss for hour in cleared]))
        for hour in cleared:
            self.shortfalls.add(hour)

    def summary(self) -> dict[str, Any]:
        return {
            "generation_cost": self._cost,
            "losses_mwh": self._losses,
            "unserved_mwh": float(self.shortfalls.unserved.sum()),
            "spilled_mwh": float(self.shortfalls.spilled.sum()),
            "lowest_price": float(self._lowest),
            "highest_price": float(self._highest),
        }
