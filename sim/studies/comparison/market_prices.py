"""A grid as the source of prices: its market is simulated once, and those prices are then taken as given."""

import pandas as pd

from agents.tariffs import Tariff
from scenarios.comparison.record import Record
from scenarios.comparison.scenario import Comparison
from scenarios.comparison.schema import ComparisonSpec
from scenarios.scenario import Scenario
from scenarios.validation import checked
from sim.model.market import Market
from sim.results.output import Progress
from sim.simulate import batches

NOT_A_FILE = "prices-of-the-market.csv"


def comparison_on(scenario: Scenario, progress: Progress | None) -> Comparison:
    """Its groups, under its flat price, its tariff and real-time prices."""
    market = Market(scenario, consumer_agents=False)
    setup, record = market.setup, _record(market, progress)
    tariffs = [Tariff.flat(market.retailer.flat_price), setup.tariff, Tariff.real_time()]
    groups = {group.name: group for group in setup.groups}
    models = {part.name: setup.spec.consumers[name].model for name, parts in setup.parts.items() for part in parts}
    data = {
        "name": setup.spec.name,
        "description": setup.spec.description,
        "prices": {"file": NOT_A_FILE, "simulated": True},
        "costs": {"value_of_lost_load": setup.spec.market.value_of_lost_load},
        "profiles": {name: {"hourly": group.profile.tolist()} for name, group in groups.items()},
        "consumers": {
            name: {"model": models[name], "load": float(group.size.sum()), "profile": name}
            | group.model.model_dump(exclude_none=True)
            for name, group in groups.items()
        },
        "tariffs": {tariff.name: tariff.model_dump(exclude_none=True) for tariff in tariffs},
    }
    return Comparison(checked(ComparisonSpec, data), scenario.origin, record)


def _record(market: Market, progress: Progress | None) -> Record:
    """An hour's price is the mean of the buses' spot prices, weighted by their loads."""
    setup, rows = market.setup, []
    for periods in batches(market, "Simulating the market", progress):
        for period in periods:
            load = period.figures.served_flat + period.figures.served_real_time
            rows.append((period.figures.spot_cost / load if load else period.spot.price.mean(), load))
    given = (
        f"Prices are those of the market at κ = {setup.spec.market.kappa:g}, averaged over buses by load and taken as "
        "given: the figures hold for a few customers who move, and not for many. `sweep` lets prices respond."
    )
    uncounted = ["The market's carbon cost is left out. Set costs.carbon and costs.emission_rate to count it."]
    warnings = (given, *uncounted * bool(setup.spec.market.carbon_cost), *market.warnings())
    hourly = pd.DataFrame(rows, setup.clock.utc, ["price", "load"])
    return Record(hourly, setup.spec.time.timezone, f"the market of {setup.spec.name}", True, {}, warnings)
