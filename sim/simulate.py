"""Run one scenario to its end, and beside it the same scenario with everyone on the flat price."""

from collections.abc import Iterator

import numpy as np

from scenarios.scenario import Scenario
from sim.model.market import Market, Period
from sim.results.digest import Digest
from sim.results.folder import scenario_files
from sim.results.hourly import HourlyTables
from sim.results.output import Delivery, Output, Progress
from sim.results.parties import Baseline, baseline_of, consumer_table, generator_table, group_table
from sim.results.result import Result, Sink

TOTALS = ("system", "consumers", "groups", "generators")


def batch_hours(scenario: Scenario) -> int:
    """How many hours are held in memory before they are written."""
    return int(np.clip(50_000 // len(scenario.grid.buses), 1, 168))


def batches(market: Market, label: str, progress: Progress | None) -> Iterator[list[Period]]:
    """Step a market to its end, handing over its hours some at a time."""
    held, size = [], batch_hours(market.setup)
    while market.running:
        held.append(market.advance())
        if progress:
            progress(label, market.hour, len(market.clock))
        if len(held) == size or not market.running:
            yield held
            held = []


def all_flat(market: Market) -> Scenario:
    """The market's scenario with every group at κ = 0, on the same flat price and the same draws."""
    scenario = market.setup.with_group_keys({name: {"kappa": 0.0} for name in market.setup.spec.consumers})
    return scenario.changed({"kappa": 0.0, "flat_price": market.retailer.flat_price})


def simulate(scenario: Scenario, output: Output, progress: Progress | None, *, baseline: bool) -> Result:
    if progress:
        progress("Setting up", 0, len(scenario.clock))
    market = Market(scenario)
    scenario = market.setup
    folder = output.claim(f"run-{scenario.fingerprint()}", output.hourly + TOTALS, scenario_files(scenario))
    delivery, digest = Delivery(folder, output.file_type), Digest.empty(market.clock)
    with delivery.open() as sink:
        tables = HourlyTables(scenario.grid)
        for periods in batches(market, "Running", progress):
            digest.add_periods(market.clock, periods)
            _record(market, periods, tables, output.hourly, sink)
        summary = delivery.summary
        summary |= {"scenario": scenario.spec.name, **market.summary()}
        before = _baseline(market, summary, progress) if baseline else None
        summary["warnings"] = market.warnings()
        consumers = consumer_table(market, before)
        groups = group_table(consumers)
        for name, table in (("consumers", consumers), ("groups", groups), ("generators", generator_table(market))):
            sink.add(name, table)

        def page() -> str:
            from sim.report.run_page import run_page

            return run_page(scenario, summary, digest, consumers, groups)

        delivery.report(page)
    return delivery.result()


def _baseline(market: Market, summary: dict[str, object], progress: Progress | None) -> Baseline:
    """Add the all-flat run's figures to the summary, and return its consumers' surpluses."""
    flat = market
    if any(group.kappa for group in market.setup.groups):
        flat = Market(all_flat(market), consumer_agents=False)
        for _ in batches(flat, "Running at κ = 0", progress):
            pass
    summary["baseline"] = flat.summary()
    return baseline_of(flat)


def _record(market: Market, periods: list[Period], tables: HourlyTables, wanted: tuple[str, ...], sink: Sink) -> None:
    times, cleared = (market.clock.utc[periods[0].hour : periods[-1].hour + 1], [period.spot for period in periods])
    sink.add("system", tables.system(times, periods))
    if "prices" in wanted:
        day_ahead = np.array([period.day_ahead_price for period in periods])
        real_time = np.array([period.real_time_price for period in periods])
        sink.add("prices", tables.prices(times, cleared, day_ahead_price=day_ahead, real_time_price=real_time))
    if "flows" in wanted:
        sink.add("flows", tables.flows(times, cleared))
    if "dispatch" in wanted:
        sink.add("dispatch", tables.dispatch(times, cleared, np.array([period.revenue for period in periods])))
