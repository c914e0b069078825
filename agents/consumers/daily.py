"""A long plan from a model that only answers prices: it is asked day by day, as the market asks it."""

from typing import TYPE_CHECKING

import numpy as np

from agents.consumers.excesses import Spreader, excesses_of
from agents.consumers.planning import Refused, Schedule, Situation
from agents.tariffs import Terms, bill
from agents.tariffs.terms import BankTerm, ExportTerm, MinimumTerm
from network.arrays import Floats

if TYPE_CHECKING:
    from agents.consumers.model import ConsumerModel


def plan_on_prices(model: "ConsumerModel", terms: Terms, situation: Situation) -> Schedule:
    situation.require_hours()
    if not model.responsive:
        return model.answer(terms.energy_price, situation)
    situation.require_no_gaps()
    if terms.others:
        raise Refused.of(terms.others, "this model answers only prices per MWh")
    if excesses := excesses_of(terms):
        schedule = Spreader(lambda price: model.answer(price, situation), terms, excesses).best()
    else:
        schedule = model.answer(terms.energy_price, situation)
    if terms.export_price is not None and schedule.load.min() < 0:
        raise Refused.of(terms.of(ExportTerm), "this model exports, and knows only one price an hour")
    refuse_what_binds(terms, schedule.load)
    return schedule


def answer_by_day(model: "ConsumerModel", price: Floats, situation: Situation) -> Schedule:
    """Each day's requests are planned on that day's prices and those of the model's lookahead."""
    from agents.consumers.model import Horizon

    load, utility, falls = np.zeros((3, len(price)))
    separable = model.responsive and not model.lookahead
    starts = np.flatnonzero(np.diff(situation.timeline.day, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(price)], strict=True):
        seen = slice(start, stop + model.lookahead)
        requests = situation.requests[seen].astype(float)
        requests[stop - start :] = 0
        outlook = model.expect(price[None, seen], Horizon(requests, today=int(stop - start)))
        load[seen] += outlook.load[0]
        utility[seen] += outlook.utility[0]
        if separable := separable and hasattr(outlook, "slopes"):
            slopes = outlook.slopes[0]
            falls[seen] = -slopes.diagonal()
            separable = np.count_nonzero(slopes) == np.count_nonzero(slopes.diagonal())
    return Schedule(load, utility, {"responsiveness": falls} if separable else {})


def refuse_what_binds(terms: Terms, load: Floats) -> None:
    """A plan that ignored a minimum bill, or the lapsing of net-metered credit, is still best if they cost nothing."""
    if terms.minimums or terms.banks:
        owed = bill(terms, load)
        binding = [term for term, amounts in zip(owed.items, owed.amounts, strict=True) if amounts.any()]
        if minimums := [term for term in binding if isinstance(term, MinimumTerm)]:
            raise Refused.of(minimums, "its bill falls below this minimum, where more energy would be free")
        if banks := [term for term in binding if isinstance(term, BankTerm)]:
            raise Refused.of(banks, "it exports more than it draws in some month")
