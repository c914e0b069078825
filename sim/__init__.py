"""spotgrid's Python interface: `run`, `prices`, `sweep`, `load` and the Mesa model.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from network.errors import InputError, ModelWarning, SolveError
    from sim.api import prices, run, scenario, sweep
    from sim.batch.mesa_model import BatchMarket
    from sim.model.market import Market
    from sim.results.result import Result, load

__version__ = "0.1.0"

_HOMES = {
    "network.errors": ("InputError", "ModelWarning", "SolveError"),
    "sim.api": ("prices", "run", "scenario", "sweep"),
    "sim.batch.mesa_model": ("BatchMarket",),
    "sim.model.market": ("Market",),
    "sim.results.result": ("Result", "load"),
}

__all__ = [
    "BatchMarket",
    "InputError",
    "Market",
    "ModelWarning",
    "Result",
    "SolveError",
    "load",
    "prices",
    "run",
    "scenario",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'sim' has no attribute '{name}'")
