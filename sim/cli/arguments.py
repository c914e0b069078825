"""From the options that commands share to a scenario and a place for results."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sim
from sim.cli import options as o

if TYPE_CHECKING:
    from scenarios.scenario import Scenario
    from sim.results.output import Output


def chosen_scenario(source: str, sets: list[str] | None, **keys: Any) -> "Scenario":
    from scenarios.overrides import parse_value

    changes = {key: parse_value(text) for key, text in o.pairs("--set", sets).items()}
    return sim.scenario(source, changes, **keys)


def default_folder(source: str, ending: str = "") -> Path:
    """Named after the file or scenario that was typed, never after text inside a file."""
    return Path("results") / (re.sub(r"[^\w.-]+", "-", Path(source).stem).strip(".") + ending or "scenario")


def chosen_output(out: Path | None, default: Path | None, overwrite: bool, detail: o.Detail, parquet: bool) -> "Output":
    from sim.results.output import Output

    return Output(out or default, detail.value, "parquet" if parquet else "csv", overwrite, renumber=out is None)
