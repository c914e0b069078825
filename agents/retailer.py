"""The retailer: it sets the tariffs, buys its customers' energy at nodal prices, and bills them."""

from mesa import Agent, Model

from agents.consumers.cohort import Cohort
from agents.flat_price import Rule, Trial, flat_price
from agents.tariffs import Conditions, Tariff
from network.arrays import Floats


class Retailer(Agent):
    """`flat` is the flat price, or the rule by which to work it out from `trial`. The share κ is on `tariff`."""

    def __init__(self, model: Model, flat: float | Rule, trial: Trial, tariff: Tariff, conditions: Conditions) -> None:
        super().__init__(model)
        self.flat_price = flat_price(flat, trial) if isinstance(flat, str) else flat
        self.tariffs = Tariff.flat(self.flat_price), tariff
        self.terms = [each.terms(conditions) for each in self.tariffs]
        """For each tariff, over the whole run, without the spot prices that are still to be found."""
        self.rates: list[Floats] = []
        """For each tariff: what its customers have been told, by hour from the start of today and by bus."""
        self.revenue = self.purchases = 0.0

    def publish(self, hours: range, spot: Floats) -> None:
        """Tell customers their prices, given the day-ahead prices of these hours at each bus."""
        rows = slice(hours.start, hours.stop)
        self.rates = [terms.energy_price[rows, None] + terms.spot_share[rows, None] * spot for terms in self.terms]

    def bill(self, cohort: Cohort, hour_of_day: int, energy: Floats) -> list[float]:
        """Charge each consumer for an hour's metered energy. Returns the takings on each tariff."""
        takings = []
        for rates, part in zip(self.rates, cohort.on_tariff, strict=True):
            owed = rates[hour_of_day][cohort.bus[part]] * energy[part]
            cohort.bill[part] += owed
            takings.append(float(owed.sum()))
        self.revenue += sum(takings)
        return takings

    def pay(self, amount: float) -> None:
        self.purchases += amount

    @property
    def surplus(self) -> float:
        return self.revenue - self.purchases
