"""The tables of a scenario file that ask for something to be settled before the market runs."""

from agents.settings import Settings


class Settling(Settings):
    """Such a table. Its key in `Spec` is the name of a stage in `sim.settling`."""
