"""From a scenario's `[grid]` table to a grid."""

import math
from dataclasses import replace

from network.costs import CostCurve
from network.errors import InputError, placed, some, suggest
from network.grid import Branch, Bus, DcLine, Grid, Label, Unit
from scenarios.grid_schema import DcLineSpec, GeneratorSpec, GridSpec, LineSpec, TraitsSpec


def build_grid(spec: GridSpec, base: Grid | None) -> Grid:
    """`base` is the grid that the table's `file` or `case` names."""
    buses, branches, units, dc_lines = (
        (list(base.buses), list(base.branches), list(base.units), list(base.dc_lines)) if base else ([], [], [], [])
    )
    base_mva = base.base_mva if base else spec.base_mva or 100.0
    buses += [Bus(b.id, b.load, b.shunt, b.reference, b.name, b.position) for b in spec.buses]
    labels = {str(bus.label): bus.label for bus in buses}
    for place, line in enumerate(spec.lines):
        with placed(f"grid.lines.{place}"):
            branches.append(_branch(line, labels, base_mva / (spec.base_mva or base_mva)))
    for place, link in enumerate(spec.dc_lines):
        with placed(f"grid.dc_lines.{place}"):
            dc_lines.append(_dc_line(link, labels))
    for place, generator in enumerate(spec.generators):
        name = generator.name or f"{'added ' if base else ''}G{place + 1}"
        with placed(f"grid.generators.{place}: generator {name}"):
            units.append(_unit(generator, name, labels))
    traits = _traits(spec, units)
    with placed("grid"):
        return Grid(
            tuple(replace(bus, load=bus.load * spec.load_scale) for bus in buses),
            tuple(replace(branch, limit=branch.limit * spec.limit_scale) for branch in branches),
            tuple(
                replace(unit, cost=unit.cost.scaled(spec.cost_scale), emissions=trait.emissions or 0.0)
                for unit, trait in zip(units, traits, strict=True)
            ),
            tuple(dc_lines),
            base_mva,
            base.notes if base else (),
        )


def availability_profiles(spec: GridSpec, grid: Grid) -> list[str | None]:
    """The name of the profile that each unit follows, if any."""
    return [trait.availability for trait in _traits(spec, list(grid.units))]


def find_bus(label: Label, labels: dict[str, Label]) -> Label:
    """The grid's own label for a bus, whether a number was given with quotes or without."""
    if str(label) not in labels:
        raise InputError(f"the grid has no bus {label}. {suggest(str(label), labels)}")
    return labels[str(label)]


def with_negative_loads_as_units(grid: Grid) -> Grid:
    """In a market, a negative load sells: it becomes a generator that always runs and costs nothing."""
    negative = [bus for bus in grid.buses if bus.load < 0]
    if not negative:
        return grid
    free = CostCurve.polynomial()
    units = [Unit(f"negative load at {b.label}", b.label, -b.load, free, -b.load, "negative load") for b in negative]
    note = f"The negative load at bus {some([bus.label for bus in negative])} is a generator that always runs."
    buses = tuple(replace(bus, load=max(bus.load, 0.0)) for bus in grid.buses)
    return replace(grid, buses=buses, units=(*grid.units, *units), notes=(*grid.notes, note))


def _branch(line: LineSpec, labels: dict[str, Label], rebase: float) -> Branch:
    ends = find_bus(line.from_bus, labels), find_bus(line.to_bus, labels)
    return Branch(*ends, line.x * rebase, line.r * rebase, line.limit or math.inf, line.tap or 1.0, line.shift)


def _dc_line(link: DcLineSpec, labels: dict[str, Label]) -> DcLine:
    ends = find_bus(link.from_bus, labels), find_bus(link.to_bus, labels)
    least = -link.limit if link.min_flow is None else link.min_flow
    return DcLine(*ends, least, link.limit, link.fixed_loss, link.loss_rate)


def _unit(spec: GeneratorSpec, name: str, labels: dict[str, Label]) -> Unit:
    if spec.cost_points:
        cost = CostCurve.through(spec.cost_points)
    else:
        cost = CostCurve.polynomial(spec.no_load_cost, spec.cost or 0.0, spec.quadratic_cost)
    return Unit(name, find_bus(spec.bus, labels), spec.capacity, cost, spec.min_output, spec.fuel)


def _traits(spec: GridSpec, units: list[Unit]) -> list[TraitsSpec]:
    """Each unit's traits: those given for its fuel, then for its name, then in its own row."""
    known = {unit.name for unit in units} | {unit.fuel for unit in units if unit.fuel}
    for key in spec.traits.keys() - known:
        raise InputError(f"grid.traits.{key}: no generator has this name or fuel. {suggest(key, sorted(known))}")
    rows = [None] * (len(units) - len(spec.generators)) + list(spec.generators)
    merged = []
    for unit, row in zip(units, rows, strict=True):
        sources = [source for source in (spec.traits.get(unit.fuel), spec.traits.get(unit.name), row) if source]
        given = [source.model_dump(include=set(TraitsSpec.model_fields), exclude_none=True) for source in sources]
        merged.append(TraitsSpec(**{key: value for traits in given for key, value in traits.items()}))
    return merged
