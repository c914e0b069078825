"""The tariff seam: what a consumer is told in advance, and what metered load then costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from network.arrays import Floats


class Tariff(ABC):
    name: ClassVar[str]
    follows_market: ClassVar[bool] = False
    """Whether its rates are the day-ahead prices, so that its customers take part in setting them."""

    @abstractmethod
    def rates(self, published: Floats) -> Floats:
        """The price of a MWh by hour and bus, given the real-time prices that the retailer has published."""

    def bill(self, rate: Floats, energy: Floats) -> Floats:
        """What each customer owes for an hour's metered energy at the rate that it was told."""
        return rate * energy


@dataclass(frozen=True)
class FlatRate(Tariff):
    name = "flat"
    price: float

    def rates(self, published: Floats) -> Floats:
        return np.full(published.shape, self.price)


@dataclass(frozen=True)
class RealTimePrice(Tariff):
    name = "real-time"
    follows_market = True

    def rates(self, published: Floats) -> Floats:
        return published


FLAT, REAL_TIME = 0, 1
"""The places of the two tariffs in the retailer's list."""
