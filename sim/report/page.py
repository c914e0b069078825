"""A report as sections of text, tables and plots, rendered to one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sim
from network.grid import Grid
from scenarios.scenario import Scenario
from sim.headlines import Headline, Listing, row_listing
from sim.report import style
from sim.results import FORMAT
from sim.results.digest import Digest
from sim.results.plain import records

MOST_LINES = 10
MOST_GROUPS = 40

_GROUP_COLUMNS = (
    Headline("consumers", "Agents"),
    Headline("energy_mwh", "Energy, MWh", ",.7g"),
    Headline("served_share", "Served", ".2%"),
    Headline("unit_price", "Price per MWh", ",.3f"),
    Headline("gain_per_mwh", "Gain per MWh requested", ",.3f"),
)


class Section(NamedTuple):
    title: str
    text: str
    parts: Sequence[Figure | Listing]


SIMULATED = (
    "Everything here is simulated. Money is in the currency of the generators' costs. Flows are DC power flows, with "
    "no voltages or reactive power. What consumers do follows from the scenario's assumptions, and is not an estimate "
    "from data."
)


def render(scenario: Scenario, subtitle: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """The report of a simulation."""
    return render_page(scenario.spec.name, subtitle, warnings, sections, SIMULATED, scenario.spec.description)


def render_page(
    title: str, subtitle: str, warnings: Sequence[str], sections: Sequence[Section], about: str, description: str = ""
) -> str:
    """`about` closes the page, with how its figures were made."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("sim.report", "."), autoescape=True, trim_blocks=True)
    pages.filters["png"] = lambda made: base64.b64encode(style.png(made)).decode()
    pages.filters["titles"] = lambda made: "; ".join(filter(None, (axes.get_title("left") for axes in made.axes)))
    pages.tests["listing"] = lambda part: isinstance(part, Listing)
    return pages.get_template("page.html").render(
        title=title,
        description=description,
        about=about,
        subtitle=subtitle,
        warnings=warnings,
        sections=sections,
        version=sim.__version__,
        format=FORMAT,
    )


def congestion_listing(digest: Digest, grid: Grid) -> list[Listing]:
    """The lines whose limits cost the most, if any was full."""
    hours, rent = digest.total("congested"), digest.total("rent")
    worst = [place for place in np.argsort(-rent, kind="stable")[:MOST_LINES] if hours[place]]
    rows = [
        [f"{line.from_bus} – {line.to_bus}", f"{line.limit:,.6g}", f"{hours[place]:,.0f}", f"{rent[place]:,.0f}"]
        for place, line in ((place, grid.lines[place]) for place in worst)
    ]
    return [Listing(["Line", "Limit, MW", "Hours full", "Congestion rent"], rows)] if rows else []


def group_listing(groups: pd.DataFrame) -> Listing:
    if "gain" in groups:
        groups = groups.assign(gain_per_mwh=groups["gain"] / groups["requested_mwh"])
    figures = [figure for figure in _GROUP_COLUMNS if figure.key in groups]
    rows = records(groups.head(MOST_GROUPS))
    return row_listing(rows, {"group": "Group", "tariff": "Tariff"}, figures, keep_empty=True)
