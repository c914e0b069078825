"""Which tariffs a market on a grid can bill."""

from agents.tariffs import Conditions, Tariff
from agents.tariffs.conditions import Missing
from agents.tariffs.terms import BankTerm, EnergyTerm, ExportTerm, Terms
from network.errors import InputError, some


def market_terms(tariff: Tariff, conditions: Conditions) -> Terms:
    """The terms of a tariff that has only prices per MWh, each set in advance or a multiple of the spot price."""
    try:
        terms = tariff.terms(conditions)
    except Missing as error:
        raise InputError(
            f"{error} for the whole run in advance, which a market on a grid does not have. It can pass spot prices "
            'on with no cap or floor, and call events by `event_days` or with trigger = "load".'
        ) from error
    # Consumers on a grid export nothing, so what exports would earn changes no bill.
    unbilled = [term for term in terms.items if not isinstance(term, EnergyTerm | ExportTerm | BankTerm)]
    if names := list(dict.fromkeys(term.charge for term in unbilled)):
        quoted = ", ".join(f'"{name}"' for name in names)
        raise InputError(
            f"a market on a grid bills a price per MWh, with no tiers, so it cannot bill {some(names)}. "
            f"To run without, set market.leave_out = [{quoted}]."
        )
    return terms
