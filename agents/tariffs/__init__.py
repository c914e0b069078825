"""The tariff seam: what a consumer is told in advance (`Terms`), and what metered load then costs (`bill`)."""

from agents.tariffs.billing import Bill, bill
from agents.tariffs.charge import Charge, Context, register
from agents.tariffs.charges.critical_peak import CriticalPeak
from agents.tariffs.charges.demand import Demand
from agents.tariffs.charges.designed import Designed
from agents.tariffs.charges.energy import Energy, EnergyRate
from agents.tariffs.charges.exports import Exports
from agents.tariffs.charges.fixed import Fixed, Minimum
from agents.tariffs.charges.net_metering import NetMetering
from agents.tariffs.charges.predetermined import Predetermined
from agents.tariffs.charges.real_time import RealTime
from agents.tariffs.charges.rebate import Rebate
from agents.tariffs.conditions import Conditions
from agents.tariffs.rates import Rate, Tier
from agents.tariffs.tariff import Tariff
from agents.tariffs.terms import Terms
from agents.tariffs.timeline import Timeline
from agents.tariffs.windows import Period, Window

FLAT, REAL_TIME = 0, 1
"""Places in the retailer's list: the flat tariff, and that of the share κ (real-time prices, unless another is set)."""

__all__ = [
    "FLAT",
    "REAL_TIME",
    "Bill",
    "Charge",
    "Conditions",
    "Context",
    "CriticalPeak",
    "Demand",
    "Designed",
    "Energy",
    "EnergyRate",
    "Exports",
    "Fixed",
    "Minimum",
    "NetMetering",
    "Period",
    "Predetermined",
    "Rate",
    "RealTime",
    "Rebate",
    "Tariff",
    "Terms",
    "Tier",
    "Timeline",
    "Window",
    "bill",
    "register",
]
