"""The consumer with a demand curve of its own in each hour (Schittekatte et al., equation A.1)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from agents.consumers.model import ConsumerModel, Horizon, register
from agents.consumers.planning import Schedule, Situation
from agents.settings import NotNegative, Number, Positive, Share
from agents.tariffs import Terms
from network.arrays import Floats
from network.errors import InputError


class _Hourly(NamedTuple):
    load: Floats
    utility: Floats
    own_slope: Floats

    @property
    def slopes(self) -> Floats:
        return self.own_slope[:, :, None] * np.eye(self.load.shape[1])


@register("elastic")
class ElasticDemand(ConsumerModel):
    """Each hour's flexible load falls in a straight line with that hour's price, and stops at nothing."""

    elasticity: Annotated[Number, Field(lt=0, ge=-100)] = -0.1
    """Of the flexible load, at the anchor price (ε). It is below 0."""
    flexible_share: Share = 0.5
    """The share of each hour's request that answers the price (α)."""
    anchor_price: Positive | None = None
    """The price at which it draws just what it requests (P0). Left out: the typical price."""
    value: NotNegative | None = None
    """What a MWh of the rest of its load is worth. Left out: the value of lost load."""

    def calibrated(self, typical_price: Callable[[], float], value_of_lost_load: float) -> Self:
        anchor = self.anchor_price or float(f"{typical_price():.5g}")
        value = value_of_lost_load if self.value is None else self.value
        return self.model_copy(update={"anchor_price": anchor, "value": value})

    def expect(self, price: Floats, horizon: Horizon) -> _Hourly:
        if self.anchor_price is None:
            raise InputError("an elastic consumer needs `anchor_price`, or a grid to be calibrated on")
        flexible = self.flexible_share * horizon.requests
        firm, fall = horizon.requests - flexible, -self.elasticity / self.anchor_price
        choke_price = self.anchor_price + 1 / fall
        kept = np.maximum(choke_price - price, 0) * fall
        utility = firm * (self.value or 0.0) + flexible * kept * (choke_price + price) / 2
        return _Hourly(firm + flexible * kept, utility, -fall * flexible * (kept > 0))

    def plan(self, terms: Terms, situation: Situation) -> Schedule:
        slopes = self.expect(terms.energy_price[None], Horizon(situation.requests)).own_slope[0]
        return replace(super().plan(terms, situation), details={"responsiveness": -slopes})
