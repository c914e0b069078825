"""One run of a sweep, as a worker does it. Its answer is plain data, and it reads and writes no file."""

from typing import Any

from threadpoolctl import threadpool_limits

from network.errors import InputError, SolveError
from sim.batch.plan import KAPPA, Job
from sim.model.market import Market
from sim.results.digest import Digest
from sim.results.parties import consumer_table, group_table
from sim.simulate import batches

Outcome = dict[str, Any]
"""`summary`, `groups`, `digest` and `warnings`; or `error`."""

_flat_prices: dict[str, float] = {}
"""By variant. The flat price takes a dry run to find, and is the same at every κ and seed."""


def run_job(job: Job) -> Outcome:
    try:
        with threadpool_limits(1):
            return _outcome(job)
    except (InputError, SolveError) as error:
        return {"error": str(error)}
    except Exception as error:  # One run's crash must not end the others.
        return {"error": f"{type(error).__name__}: {error}"}


def _outcome(job: Job) -> Outcome:
    variant = job.variant.fingerprint(KAPPA, "seed")
    flat_price = _flat_prices.get(variant, job.variant.spec.market.flat_price)
    scenario = job.variant.changed({KAPPA: job.kappa, "seed": job.seed, "flat_price": flat_price})
    market = Market(scenario, consumer_agents=False)
    _flat_prices[variant] = market.retailer.flat_price
    digest = Digest.empty(market.clock, average_day=True)
    for periods in batches(market, "", None):
        digest.add_periods(market.clock, periods)
    groups = group_table(consumer_table(market, None))
    return {
        "summary": market.summary(),
        "groups": groups.astype(object).where(groups.notna(), None).to_dict("records"),
        "digest": digest.to_json(),
        "warnings": market.warnings(),
    }
