"""Who leaves the flat price, where leaving costs every customer the same and gains grow with size (Bohn 3.5)."""

import math
from statistics import NormalDist
from typing import NamedTuple

_NORMAL = NormalDist()


class Customers(NamedTuple):
    """A group whose sizes are lognormal, with `spread` σ. The largest leave first, and a share is one of load.

    `cost` is the transaction cost over the mean size. It and all gains are per MW of size, over the same time.
    """

    cost: float
    spread: float

    @property
    def alike(self) -> bool:
        """Whether all decide the same way."""
        return not (self.cost and self.spread)

    def leaving(self, gain: float) -> float:
        """The share for whom `gain` exceeds the transaction cost (equation 3.5.5, or 3.5.3 with the social gain)."""
        if self.alike or gain <= 0:
            return float(gain > self.cost)
        return _NORMAL.cdf(self.spread / 2 + math.log(gain / self.cost) / self.spread)

    def by_number(self, share: float) -> float:
        """The share of customers who hold this share of load."""
        return _NORMAL.cdf(_NORMAL.inv_cdf(share) - self.spread) if 0 < share < 1 else share

    def total_cost(self, share: float) -> float:
        return self.cost * self.by_number(share)

    def excess(self, gain: float, share: float, least: float, scale: float) -> float:
        """How far `share` is below what customers want, or above if negative. The share `least` has no choice.

        Customers who are alike may split at a tie, so for them it is at most their net gain over `scale`.
        """
        wanted = max(self.leaving(gain), least) - share
        return min(wanted, (gain - self.cost) / scale, key=abs) if self.alike else wanted
