"""The report of a study on a user's files, which has no scenario and no grid to describe."""

from collections.abc import Sequence
from html import escape
from types import SimpleNamespace
from typing import Any

import sim
from sim.report.page import Section, render

_CLOSING = "<h2>About these figures</h2>"


def render_page(title: str, subtitle: str, warnings: Sequence[str], sections: Sequence[Section], about: str) -> str:
    """`about` takes the place of the closing paragraph on how a simulation was made."""
    heading: Any = SimpleNamespace(spec=SimpleNamespace(name=title, description=""))
    body, _ = render(heading, subtitle, warnings, sections).split(_CLOSING)
    return (
        f'{body}{_CLOSING}\n<p class="quiet">Made by spotgrid {sim.__version__}. {escape(about)}</p>\n</body>\n</html>'
    )
