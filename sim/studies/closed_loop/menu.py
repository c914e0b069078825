"""The tariffs that a grid scenario is compared under."""

from collections.abc import Sequence

import numpy as np

from agents.tariffs import CriticalPeak, Designed, Tariff, Timeline
from agents.tariffs.windows import spans
from network.arrays import Floats, totals
from network.errors import InputError
from scenarios.readers.tariff import load_tariff
from scenarios.scenario import Scenario
from sim.settling.offers import offers_in

FLAT_NAME, REAL_TIME_NAME = "flat", "real-time"
EVENT_HOURS = 4
DEAR_DAYS = 0.2
"""The share of days that the default critical peak is meant for."""


def named_tariffs(scenario: Scenario) -> list[Tariff]:
    """Those that it names, other than plain real-time prices."""
    real_time = {each.model_dump_json(include={"charges"}) for each in (Tariff.real_time(), load_tariff("real-time"))}
    found = [offer.tariff for offer in offers_in(scenario)]
    return [tariff for tariff in found if tariff.model_dump_json(include={"charges"}) not in real_time]


def menu(scenario: Scenario, added: Sequence[Tariff], timeline: Timeline, price: Floats) -> dict[str, Tariff]:
    """Its own or the default ones, then those `added`, then real-time prices. `price` is the all-flat market's."""
    own = named_tariffs(scenario) or [load_tariff("time-of-use"), critical_peak(timeline, price)]
    tariffs: dict[str, Tariff] = {}
    for tariff in [*own, *added]:
        name = tariff.name or "added"
        if name in (FLAT_NAME, REAL_TIME_NAME, *tariffs):
            raise InputError(f"{scenario.origin}: the comparison already has a tariff named '{name}'. Rename one.")
        tariffs[name] = tariff.model_copy(update={"name": name})
    return tariffs | {REAL_TIME_NAME: Tariff.real_time()}


def critical_peak(timeline: Timeline, price: Floats) -> Tariff:
    """Designed periods, and in the four dearest hours the mean price that they have on the dearest fifth of days.

    An event is called when they are forecast to be nearer that price than their usual one, or within 5% of it.
    """
    hour = timeline.minute // 60
    usual = totals(hour, price, 24) / np.maximum(np.bincount(hour, minlength=24), 1)
    first = int(np.convolve(usual, np.ones(EVENT_HOURS), "valid").argmax())
    inside = (first <= hour) & (hour < first + EVENT_HOURS)
    counts = np.bincount(timeline.day[inside])
    days = np.sort(np.bincount(timeline.day[inside], price[inside])[counts > 0] / counts[counts > 0])
    dear = float(days[-max(round(DEAR_DAYS * len(days)), 1) :].mean())
    threshold = min((dear + float(days.mean())) / 2, dear - 0.05 * abs(dear))
    hours = spans(set(range(first, first + EVENT_HOURS)))
    peak = CriticalPeak(price=round(dear, 2), replaces=True, hours=hours, threshold=round(threshold, 2))
    return Tariff(name="critical-peak", unit="MWh", charges=(Designed(name="Energy"), peak))
