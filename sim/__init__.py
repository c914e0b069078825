"""spotgrid's Python interface: a function for each command, and the Mesa model.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.consumers.agent import Consumer
    from agents.consumers.model import ConsumerModel, Horizon
    from agents.consumers.model import register as register_model
    from agents.consumers.planning import Situation
    from agents.consumers.programs.consumer import ProgramConsumer
    from agents.consumers.programs.program import Program
    from agents.consumers.tasks import TaskScheduler
    from agents.tariffs import Charge, Conditions, Tariff, Timeline
    from agents.tariffs import register as register_charge
    from agents.tariffs.terms import EnergyTerm
    from network.errors import InputError, ModelWarning, SolveError
    from scenarios.readers.tariff import load_tariff
    from scenarios.writer import write_tariff
    from sim.api import prices, run, scenario, sweep
    from sim.batch.mesa_model import BatchMarket
    from sim.model.market import Market
    from sim.results.result import Result, load
    from sim.studies.billing.study import bill
    from sim.studies.comparing import compare
    from sim.studies.intervals import intervals
    from sim.studies.rates.assess import assess
    from sim.studies.rates.design import design
    from sim.studies.reading import read

__version__ = "0.1.0"

_HOMES = {
    "agents.consumers.agent": ("Consumer",),
    "agents.consumers.model": ("ConsumerModel", "Horizon", "register_model"),
    "agents.consumers.planning": ("Situation",),
    "agents.consumers.programs.consumer": ("ProgramConsumer",),
    "agents.consumers.programs.program": ("Program",),
    "agents.consumers.tasks": ("TaskScheduler",),
    "agents.tariffs": ("Charge", "Conditions", "Tariff", "Timeline", "register_charge"),
    "agents.tariffs.terms": ("EnergyTerm",),
    "network.errors": ("InputError", "ModelWarning", "SolveError"),
    "scenarios.readers.tariff": ("load_tariff",),
    "scenarios.writer": ("write_tariff",),
    "sim.api": ("prices", "run", "scenario", "sweep"),
    "sim.batch.mesa_model": ("BatchMarket",),
    "sim.model.market": ("Market",),
    "sim.results.result": ("Result", "load"),
    "sim.studies.rates.assess": ("assess",),
    "sim.studies.billing.study": ("bill",),
    "sim.studies.comparing": ("compare",),
    "sim.studies.rates.design": ("design",),
    "sim.studies.intervals": ("intervals",),
    "sim.studies.reading": ("read",),
}

__all__ = [
    "BatchMarket",
    "Charge",
    "Conditions",
    "Consumer",
    "ConsumerModel",
    "EnergyTerm",
    "Horizon",
    "InputError",
    "Market",
    "ModelWarning",
    "Program",
    "ProgramConsumer",
    "Result",
    "Situation",
    "SolveError",
    "Tariff",
    "TaskScheduler",
    "Timeline",
    "assess",
    "bill",
    "compare",
    "design",
    "intervals",
    "load",
    "load_tariff",
    "prices",
    "read",
    "register_charge",
    "register_model",
    "run",
    "scenario",
    "sweep",
    "write_tariff",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), "register" if name.startswith("register_") else name)
    raise AttributeError(f"module 'sim' has no attribute '{name}'")


def __dir__() -> list[str]:
    """So that editors and notebooks offer the names that are yet to be imported."""
    return __all__
