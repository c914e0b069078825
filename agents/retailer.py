"""The retailer: it sets the tariffs, buys its customers' energy at nodal prices, and bills them."""

from mesa import Agent, Model

from agents.consumers.cohort import Cohort
from agents.flat_price import Rule, Trial, flat_price
from agents.tariffs import FlatRate, RealTimePrice, Tariff
from network.arrays import Floats


class Retailer(Agent):
    """`flat` is the flat price, or the rule by which to work it out from `trial`."""

    def __init__(self, model: Model, flat: float | Rule, trial: Trial) -> None:
        super().__init__(model)
        self.flat_price = flat_price(flat, trial) if isinstance(flat, str) else flat
        self.tariffs: tuple[Tariff, ...] = (FlatRate(self.flat_price), RealTimePrice())
        self.rates: list[Floats] = []
        """For each tariff: what its customers have been told, by hour from the start of today and by bus."""
        self.revenue = self.purchases = 0.0

    def publish(self, real_time_price: Floats) -> None:
        self.rates = [tariff.rates(real_time_price) for tariff in self.tariffs]

    def bill(self, cohort: Cohort, hour_of_day: int, energy: Floats) -> list[float]:
        """Charge each consumer for an hour's metered energy. Returns the takings on each tariff."""
        takings = []
        for tariff, rates, part in zip(self.tariffs, self.rates, cohort.on_tariff, strict=True):
            owed = tariff.bill(rates[hour_of_day][cohort.bus[part]], energy[part])
            cohort.bill[part] += owed
            takings.append(float(owed.sum()))
        self.revenue += sum(takings)
        return takings

    def pay(self, amount: float) -> None:
        self.purchases += amount

    @property
    def surplus(self) -> float:
        return self.revenue - self.purchases
