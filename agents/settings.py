"""The base of everything that a scenario file can set."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Settings(BaseModel):
    """Frozen and validated: no unknown key, no NaN. A field's docstring is its line in the manual."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, populate_by_name=True
    )


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _within_reason(value: object) -> object:
    if isinstance(value, int | float) and 1e15 < abs(value) < math.inf:
        raise ValueError("is too large: no number may be beyond 1e15")
    return _not_a_switch(value)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("should be [lowest, highest], with the first number below the second")
    return ends


Number = Annotated[float, BeforeValidator(_within_reason)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Range = Annotated[tuple[NotNegative, NotNegative], AfterValidator(_rising)]


def listed(value: Any) -> Any:
    """Lets one value stand for a list of one."""
    return value if isinstance(value, Iterable) and not isinstance(value, str | Mapping | BaseModel) else [value]


Listed = BeforeValidator(listed)
