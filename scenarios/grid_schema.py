"""The `[grid]` table of a scenario file."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from agents.settings import NotNegative, Number, Positive, Settings, Share


def _label(value: object) -> object:
    if type(value) not in (int, str):
        raise ValueError("should be a bus's whole number or its name")
    return value


BusLabel = Annotated[int | str, BeforeValidator(_label)]


class BusSpec(Settings):
    id: BusLabel
    """A whole number or a name."""
    load: Number = 0.0
    """MW requested when the profile is 1."""
    shunt: Number = 0.0
    """MW drawn by the network itself."""
    reference: bool = False
    """Whether prices are split relative to this bus. It changes no price."""
    name: str = ""
    """A longer name."""
    position: tuple[Number, Number] | None = None
    """[x, y] in drawings, used if every bus has one."""


class LineSpec(Settings):
    from_bus: BusLabel = Field(alias="from")
    """Flow counts as positive away from this bus."""
    to_bus: BusLabel = Field(alias="to")
    """The other end."""
    x: Number
    """Reactance, per unit."""
    r: Number = 0.0
    """Resistance, per unit."""
    limit: NotNegative = 0.0
    """MW; 0 means no limit."""
    tap: NotNegative = 1.0
    """A transformer's ratio; 0 means 1."""
    shift: Number = 0.0
    """Phase shift in degrees."""


class DcLineSpec(Settings):
    from_bus: BusLabel = Field(alias="from")
    """Flow counts as positive away from this bus."""
    to_bus: BusLabel = Field(alias="to")
    """The other end."""
    limit: NotNegative
    """The most MW that it is sent."""
    min_flow: Number | None = None
    """The least MW that it is sent. Left out: minus `limit`, so that it runs both ways."""
    fixed_loss: NotNegative = 0.0
    """MW lost at any flow."""
    loss_rate: Share = 0.0
    """The share lost of what it is sent."""


class TraitsSpec(Settings):
    availability: str | None = None
    """The profile that gives the share of its capacity that can run, as for wind or solar."""
    emissions: NotNegative | None = None
    """Tonnes per MWh."""


class GeneratorSpec(TraitsSpec):
    name: str | None = None
    """Left out: G and its place in the list."""
    bus: BusLabel
    """Where it is."""
    capacity: Number
    """MW."""
    min_output: Number = 0.0
    """MW that it produces whenever it is available."""
    cost: Number | None = None
    """Per MWh."""
    quadratic_cost: NotNegative = 0.0
    """Times output squared, per hour."""
    no_load_cost: Number = 0.0
    """Per hour in which it is available."""
    cost_points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2)] | None = None
    """In place of those three: [[MW, cost per hour], …], convex."""
    fuel: str = ""
    """A label for plots and for `traits`."""

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if self.cost_points is None and self.cost is None:
            raise ValueError("give `cost` or `cost_points`")
        if self.cost_points and (self.cost is not None or self.quadratic_cost or self.no_load_cost):
            raise ValueError("`cost_points` replaces `cost`, `quadratic_cost` and `no_load_cost`")
        return self


class GridSpec(Settings):
    """A file or a case, tables of its own, or a file or case with tables that add to it."""

    file: str | None = None
    """A MATPOWER file. The path starts at the scenario's folder."""
    case: str | None = None
    """In place of `file`: "ieee9", or 14, 24, 30, 39, 57, 118 or 300."""
    base_mva: Positive | None = None
    """The base of per-unit values in `lines`. Left out: the file's or case's, or else 100."""
    load_scale: Positive = 1.0
    """Multiplies every bus's load."""
    limit_scale: Positive = 1.0
    """Multiplies every AC line's limit."""
    cost_scale: Positive = 1.0
    """Multiplies every generator's cost."""
    buses: tuple[BusSpec, ...] = ()
    lines: tuple[LineSpec, ...] = ()
    dc_lines: tuple[DcLineSpec, ...] = ()
    generators: tuple[GeneratorSpec, ...] = ()
    traits: dict[str, TraitsSpec] = {}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.case is not None:
            raise ValueError("give `file` or `case`, not both")
        if self.file is None and self.case is None and not self.buses:
            raise ValueError("give `file`, `case` or `buses`")
        return self
