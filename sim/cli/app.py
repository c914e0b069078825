"""The program that the commands are registered with."""

from typing import Annotated

import typer
from typer import Option

import sim
from sim.cli.terminal import say

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)


def _version(asked: bool) -> None:
    if asked:
        say(f"spotgrid {sim.__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False) -> None:
    """An electricity market simulator: nodal spot prices, and a share κ of customers who pay them.

    Start with: spotgrid hybrid-market

    Every command takes --plugin FILE.py, which adds your own consumer models or kinds of charge.
    """
