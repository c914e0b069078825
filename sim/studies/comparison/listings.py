"""A comparison's tables as people read them, in the terminal and in the report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sim.headlines import Headline, Listing

WHO = {"consumer": "Consumer", "tariff": "Tariff"}


def subtitle(summary: Mapping[str, Any]) -> str:
    first, last = (f"{pd.Timestamp(summary[key]).tz_convert(summary['zone']):%Y-%m-%d}" for key in ("first", "last"))
    prices = f"{'simulated prices' if summary['simulated_prices'] else 'prices'} from {summary['prices']}"
    return f"simulated consumers, {summary['hours']:,} hours of {prices} ({first} to {last}, {summary['zone']})"


def listing(table: pd.DataFrame, words: Mapping[str, str], figures: Mapping[str, str]) -> Listing:
    """Columns by their keys and titles. A figure that no row has is left out, and a first word is not repeated."""
    money = [key for key in figures if not key.endswith(("_mw", "_mwh"))]
    decimals = ",.0f" if table[money].abs().max().max() >= 1000 else ",.2f"
    shown = [
        Headline(key, title, decimals if key in money else ",.3g" if key.endswith("_mw") else ",.1f")
        for key, title in figures.items()
        if table[key].notna().any()
    ]
    rows = [
        [*(str(row[key]) for key in words), *(each.show(row[each.key]) for each in shown)]
        for row in table.to_dict("records")
    ]
    for row, above in zip(rows[:0:-1], rows[-2::-1], strict=True):
        row[0] = "" if row[0] == above[0] else row[0]
    return Listing([*words.values(), *(each.label for each in shown)], rows, len(words))


def main_listing(table: pd.DataFrame) -> Listing:
    figures = {
        "energy_mwh": "MWh",
        "bill": "Bill",
        "consumer_gain": "Its gain",
        "others": "Others'",
        "gain": "Society's",
    }
    return listing(table.assign(others=table["gain"] - table["consumer_gain"]), WHO, figures)


def choice_listing(choices: pd.DataFrame, table: pd.DataFrame) -> Listing:
    keys = {"consumer": str, "socially_best": str}
    joined = choices.astype(keys).merge(table.rename(columns={"tariff": "socially_best"}).astype(keys), on=list(keys))
    words = {"consumer": "Consumer", "socially_best": "Best for society", "privately_best": "It would pick"}
    figures = {"net_gain": "Net gain of the best", "loss_from_choice": "Lost by its pick"}
    sizes = {"best_from_mw": "Best from, MW"} if table["transaction_cost"].any() else {}
    return listing(joined, words, figures | sizes)


def foresight_listing(table: pd.DataFrame) -> Listing:
    figures = {"bill": "Bill", "private_worth": "Perfect foresight gains it", "social_worth": "and society"}
    return listing(table, WHO | {"foresight": "Foresight"}, figures)


def by_tariff(table: pd.DataFrame, words: Mapping[str, str], figure: str) -> Listing:
    """One figure, with a column for each tariff."""
    tariffs = {name: f"column {place}" for place, name in enumerate(table["tariff"].unique())}
    wide: dict[tuple[str, ...], dict[str, Any]] = {}
    for row in table.to_dict("records"):
        labels = {key: row[key] for key in words}
        wide.setdefault(tuple(labels.values()), labels)[tariffs[row["tariff"]]] = row[figure]
    return listing(pd.DataFrame(wide.values()), words, {key: name for name, key in tariffs.items()})


def case_listing(cases: pd.DataFrame) -> Listing:
    return by_tariff(cases, {"case": "Case", "consumer": "Consumer"}, "gain")
