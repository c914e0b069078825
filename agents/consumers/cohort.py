"""A group of consumers who share a model. Their state is held in arrays, so that a million stay quick."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from agents.consumers.model import ConsumerModel, Horizon, Outlook, Plan
from agents.tariffs import FLAT, REAL_TIME
from network.arrays import Floats, Ints, totals

BATCH = 2048
"""Consumers who draw at once. Their tasks fit the processor's cache. Changing it changes the draws."""

GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Group:
    """Consumers as a scenario describes them."""

    name: str
    model: ConsumerModel
    buses: Ints
    size: Floats
    """At each of `buses`: the MW requested when the profile is 1."""
    profile: Floats
    counts: Ints | None
    """How many consumers draw their own plans at each bus. None: the group follows the expectation."""
    kappa: float


class Segment(NamedTuple):
    """The part of a group that is on one tariff."""

    group: Group
    tariff: int
    buses: Ints
    size: Floats

    def expect(self, rates: Floats, horizon: Horizon) -> Outlook:
        """The outlook per MW: one row for each of `buses`, or a single row if all are told the same."""
        price = rates.T[self.buses]
        return self.group.model.expect(price[:1] if (price == price[0]).all() else price, horizon)


class Cohort:
    """A group's consumers, in order of tariff. `member` names the same consumer at any κ."""

    def __init__(self, group: Group, seed: int) -> None:
        self.group, self._seed = group, (seed, zlib.crc32(group.name.encode()))
        self.member, place, self.size, self.tariff = _enrol(group)
        self.bus = group.buses[place]
        edges = np.searchsorted(self.tariff, [FLAT, REAL_TIME, REAL_TIME + 1]).tolist()
        self.on_tariff = [slice(start, stop) for start, stop in pairwise(edges)]
        self.segments = []
        for tariff, part in enumerate(self.on_tariff):
            size = totals(place[part], self.size[part], len(group.buses))
            if size.any():
                self.segments.append(Segment(group, tariff, group.buses[size > 0], size[size > 0]))
        self.requested, self.energy, self.utility, self.bill = np.zeros((4, len(self.size)))
        """Each consumer's account so far."""
        self._today = range(0)
        self._load, self._worth = np.zeros((2, 0, len(self.size)))

    def plan(self, today: range, rates: Sequence[Floats], horizon: Horizon) -> Floats:
        """Schedule today's requests on top of what earlier days left. Returns them by hour and tariff."""
        done, self._today = len(self._today), today
        self._load, self._worth = (_carried(rows[done:], len(horizon.requests)) for rows in (self._load, self._worth))
        requested = np.zeros((len(horizon.requests), len(rates)))
        plans = self._expected(rates, horizon) if self.group.counts is None else self._drawn(rates, horizon)
        for who, plan in plans:
            size = self.size[who]
            self._load[:, who] += plan.load.T * size
            self._worth[:, who] += plan.utility.T * size
            self.requested[who] += plan.requested.sum(axis=1) * size
            requested += plan.requested.T @ (size[:, None] * (self.tariff[who, None] == np.arange(len(rates))))
        return requested[: len(today)]

    def _expected(self, rates: Sequence[Floats], horizon: Horizon) -> Iterator[tuple[slice, Plan]]:
        for segment in self.segments:
            outlook = segment.expect(rates[segment.tariff], horizon)
            requested = np.tile(horizon.requests, (len(segment.buses), 1))
            yield self.on_tariff[segment.tariff], Plan(requested, outlook.load, outlook.utility)

    def _drawn(self, rates: Sequence[Floats], horizon: Horizon) -> Iterator[tuple[Ints, Plan]]:
        """Consumers draw in the order of `member`, so each draws the same tasks whatever its tariff."""
        rng = np.random.default_rng([*self._seed, self._today.start])
        price, order = np.hstack(rates).T, np.argsort(self.member, kind="stable")
        for start in range(0, len(order), BATCH):
            who = order[start : start + BATCH]
            rows, case = np.unique(self.tariff[who] * rates[0].shape[1] + self.bus[who], return_inverse=True)
            yield who, self.group.model.draw(price[rows], case, horizon, rng)

    def load(self, hour: int) -> Floats:
        """What each consumer means to draw in an hour of today."""
        return self._load[hour - self._today.start]

    def consume(self, hour: int, served: Floats, value_of_lost_load: float) -> tuple[Floats, float]:
        """Run the hour's plans, given the share of load `served` at each bus. Returns the meters and the utility."""
        energy, utility = self.load(hour), self._worth[hour - self._today.start]
        if served.min() < 1:
            lost = energy * (1 - served[self.bus])
            energy, utility = energy - lost, utility - value_of_lost_load * lost
        self.energy += energy
        self.utility += utility
        return energy, float(utility.sum())


def _carried(rows: Floats, hours: int) -> Floats:
    longer = np.zeros((hours, rows.shape[1]))
    longer[: len(rows)] = rows
    return longer


def _enrol(group: Group) -> tuple[Ints, Ints, Floats, Ints]:
    """Each consumer's identity, place in `group.buses`, size and tariff.

    The share κ is met at every bus as nearly as whole consumers allow, and a higher κ only adds to those
    enrolled. A group without counts has one consumer for each bus and tariff.
    """
    if group.counts is None:
        member = place = np.tile(np.arange(len(group.buses)), 2)
        size = np.concatenate([group.size * (1 - group.kappa), group.size * group.kappa])
        tariff = np.repeat([FLAT, REAL_TIME], len(group.buses))
    else:
        place = np.repeat(np.arange(len(group.buses)), group.counts)
        member, counts = np.arange(len(place)), group.counts[place]
        rank = member - (np.cumsum(group.counts) - group.counts)[place]
        queue = (rank + (0.5 + GOLDEN * place) % 1) / counts
        size, tariff = group.size[place] / counts, np.where(queue < group.kappa, REAL_TIME, FLAT)
    order = np.argsort(tariff, kind="stable")
    order = order[size[order] > 0]
    return member[order], place[order], size[order], tariff[order]
