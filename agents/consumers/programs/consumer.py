"""The base of consumers that are programs. A subclass writes `program`, and can then plan against a whole bill."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NoReturn

import numpy as np
from pydantic import Field

from agents.consumers.daily import refuse_binding_minimum
from agents.consumers.model import ConsumerModel, Horizon
from agents.consumers.planning import Schedule, Situation
from agents.consumers.programs.billed import Billed, refuse_what_is_not_convex
from agents.consumers.programs.diagnosis import why_impossible
from agents.consumers.programs.foresight import Forecaster, Stage, stages
from agents.consumers.programs.program import Program, State
from agents.consumers.programs.solver import Infeasible, Solver
from agents.settings import Whole
from agents.tariffs import Terms
from network.arrays import Floats
from network.errors import InputError


class ProgramConsumer(ConsumerModel):
    foresight: Literal["perfect", "day-ahead", "hourly"] = "perfect"
    """It knows all prices ("perfect"), or plans anew as each day's ("day-ahead") or hour's ("hourly") come out."""
    plan_ahead: Annotated[Whole, Field(ge=0, le=744)] = 24
    """Without perfect foresight: the hours past the last published price that it plans for, on a forecast."""

    @abstractmethod
    def program(self, situation: Situation, start: State | None = None) -> Program:
        """Its choices over the situation's timeline and their utility, from the states `start`. It has no prices."""

    def expect(self, price: Floats, horizon: Horizon) -> NoReturn:
        raise InputError("this model carries a state from day to day, and runs only on given prices: use `compare`")

    def plan(self, terms: Terms, situation: Situation) -> Schedule:
        situation.require_no_gaps()
        refuse_what_is_not_convex(terms)
        if self.foresight == "perfect":
            schedule = self._best(terms, situation, terms.energy_price, np.zeros(0), None)[1]
        else:
            schedule = self._rolling(terms, situation)
        refuse_binding_minimum(terms, schedule.load)
        return schedule

    def _best(
        self, terms: Terms, situation: Situation, price: Floats, past: Floats, start: State | None
    ) -> tuple[Program, Schedule]:
        billed = Billed(self.program(situation, start), terms, price, past)
        try:
            return billed.program, billed.schedule(Solver(billed.matrices()).solve())
        except Infeasible:
            raise Infeasible(why_impossible(self.program(situation, start), situation)) from None

    def _rolling(self, terms: Terms, situation: Situation) -> Schedule:
        """Bohn's adaptive certainty-equivalent behaviour. A plan stands until there is news or its horizon moves."""
        forecaster, load = Forecaster(terms), np.zeros(len(terms.timeline))
        made, expected = Stage(0, 0, 0), np.zeros(0)
        plans: list[tuple[int, Schedule]] = []
        state: State | None = None
        for stage in stages(terms, self.foresight == "hourly", self.plan_ahead):
            price = forecaster.prices(stage)
            if not np.array_equal(price, expected[stage.start - made.start :]):
                window = situation[stage.start : stage.stop]
                program, plan = self._best(terms, window, price, load[: stage.start], state)
                made, expected, load[stage.start : stage.stop] = stage, price, plan.load
                plans.append((stage.start, plan))
            state = {name: float(plan.details[name][stage.known - made.start - 1]) for name in program.stocks}
        return _joined(plans, load)


def _joined(plans: Sequence[tuple[int, Schedule]], load: Floats) -> Schedule:
    """Each plan from its start to that of the next. Their shadow values do not add up to those of the whole."""
    lengths, parts = np.diff([start for start, _ in plans], append=len(load)), [plan for _, plan in plans]

    def chain(arrays: Sequence[Floats]) -> Floats:
        return np.concatenate([array[:length] for array, length in zip(arrays, lengths, strict=True)])

    def by_name(tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for table in tables for name in table)
        pairs = list(zip(tables, lengths, strict=True))
        return {name: chain([table.get(name, np.zeros(length)) for table, length in pairs]) for name in names}

    details = by_name([plan.details for plan in parts])
    notes = tuple(dict.fromkeys(note for plan in parts for note in plan.notes))
    return Schedule(load, chain([plan.utility for plan in parts]), details, {}, sum(p.gap for p in parts), notes)
