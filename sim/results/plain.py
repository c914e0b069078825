"""Figures as JSON can hold them. It has no NaN, so one that is undefined becomes None."""

import math
from typing import Any

import pandas as pd


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """A dictionary for each row."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def for_json(value: Any) -> Any:
    """Of a number, or of dictionaries and lists that hold numbers. An infinite one is undefined too."""
    if isinstance(value, dict):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(for_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
