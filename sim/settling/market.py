"""The market that a stage settled, with the stage's costs in its accounts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.model.accounts import Summary
from sim.model.market import Market, Period
from sim.results.parties import Baseline, consumer_table, generator_table
from sim.settling.stage import Settled


class SettledMarket(Market):
    """With nothing settled, it is a plain market."""

    def __init__(self, settled: Settled, *, consumer_agents: bool = True) -> None:
        super().__init__(settled.scenario, consumer_agents=consumer_agents)
        self.settled = settled
        self._weights = [weight for weight, _ in settled.blend]
        self._sides = [Market(scenario, consumer_agents=False) for _, scenario in settled.blend]

    def advance(self) -> Period:
        period = super().advance()
        if self._sides:
            self.last = period = blended([side.advance() for side in self._sides], self._weights)
            self._blend_books()
        return period

    def _blend_books(self) -> None:
        """Each party's own account is the mean of its accounts on the two sides too."""
        owners = [(market.books, *market.cohorts) for market in (self, *self._sides)]
        for own, *theirs in zip(*owners, strict=True):
            for name in vars(own) if own is self.books else ("energy", "utility", "bill"):
                if isinstance(account := getattr(own, name), np.ndarray):
                    account[:] = blended([getattr(side, name) for side in theirs], self._weights)
        for name in ("revenue", "purchases"):
            setattr(self.retailer, name, blended([getattr(s.retailer, name) for s in self._sides], self._weights))

    def summary(self) -> Summary:
        """Outlays are spread evenly over the run's hours."""
        figures: dict[str, Any] = (
            blended([side.summary() for side in self._sides], self._weights) if self._sides else super().summary()
        )
        elapsed = self.hour / len(self.clock)
        for outlay in self.settled.outlays:
            total, paid = outlay.total * elapsed, sum(outlay.each.values()) * elapsed
            figures[outlay.key] = total
            figures["welfare"] -= total
            figures[outlay.party] -= paid
            figures["accounts_error"] += total - paid
        return {**figures, **self.settled.figures}

    def warnings(self) -> list[str]:
        main = self._sides[int(np.argmax(self._weights))].warnings() if self._sides else super().warnings()
        return [*main, *self.settled.warnings]

    def consumer_table(self, baseline: Baseline | None) -> pd.DataFrame:
        table = consumer_table(self, baseline)
        for outlay in (each for each in self.settled.outlays if each.party == "consumer_surplus"):
            size, group = table["size_mw"] * (table["tariff"] != "flat"), table["group"].astype(str)
            share = (size / size.groupby(group).transform("sum")).fillna(0)
            table[outlay.key] = share * group.map(outlay.each).fillna(0)
            for column in {"surplus", "gain"} & set(table):
                table[column] -= table[outlay.key]
        return table

    def generator_table(self) -> pd.DataFrame:
        table = generator_table(self)
        for outlay in (each for each in self.settled.outlays if each.party == "generator_profit"):
            table.insert(list(table).index("profit"), outlay.key, table["generator"].map(outlay.each).fillna(0.0))
            table["profit"] -= table[outlay.key]
        return table


def blended(parts: Sequence[Any], weights: Sequence[float]) -> Any:
    """The weighted mean of numbers or arrays, or of each field of records that hold them.

    What is no quantity, or is the same in all, is taken from the heaviest part.
    """
    main = parts[int(np.argmax(weights))]
    if any(part is None for part in parts):
        return main
    if isinstance(main, dict):
        return {key: blended([part.get(key) for part in parts], weights) for key in main}
    if dataclasses.is_dataclass(main):
        names = [field.name for field in dataclasses.fields(main)]
        return type(parts[0])(**{name: blended([getattr(part, name) for part in parts], weights) for name in names})
    if hasattr(main, "_fields"):
        return type(main)(*(blended(column, weights) for column in zip(*parts, strict=True)))
    if isinstance(main, float) or (isinstance(main, np.ndarray) and main.dtype == float):
        return main + sum(float(weight) * (part - main) for weight, part in zip(weights, parts, strict=True))
    return main
