"""The look that all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter
from matplotlib.transforms import ScaledTranslation

from network.arrays import Floats
from sim.results.digest import Digest

BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
INK, GREY, PALE = "#222222", "#8A8A8A", "#E6E6E6"
CYCLE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY)
FLAT, REAL_TIME, CONGESTED = ORANGE, BLUE, RED
PRICE_COLOURS = "viridis"


def literal(text: object, longest: int = 28) -> str:
    """A user's text, shortened, in a form that Matplotlib takes neither for a formula nor for a hidden label."""
    words = str(text) if len(str(text)) <= longest else str(text)[: longest - 1] + "…"
    return (" " * words.startswith("_") + words).replace("$", r"\$")


def figure(width: float, height: float) -> Figure:
    made = Figure((width, height), layout="constrained")
    FigureCanvasAgg(made)
    return made


def png(made: Figure, dpi: float = 130) -> bytes:
    buffer = io.BytesIO()
    made.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def thousands() -> Formatter:
    return FuncFormatter(lambda value, _: f"{round(value, 9):z,.10g}")


def dress(axes: Axes, title: str, unit: str = "") -> None:
    axes.set_title(title, loc="left", fontsize=10.5, fontweight="bold", color=INK)
    axes.set_ylabel(unit, fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    axes.grid(axis="y", color=PALE)
    axes.set_axisbelow(True)
    axes.yaxis.set_major_formatter(thousands())


def key_below(axes: Axes, columns: int = 4) -> None:
    """A legend under the axis, clear of the data."""
    below = axes.transAxes + ScaledTranslation(0, -0.38, axes.figure.dpi_scale_trans)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        columnspacing=1.2,
        handlelength=1.6,
    )


def time_axis(axes: Axes, digest: Digest) -> None:
    """Slot k runs from k to k + 1. Ticks read the local clock."""
    slots, clock = len(digest.hours), digest.clock
    ticks: Sequence[int] = range(0, 25, 6)
    labels, note = [f"{hour:02}:00" for hour in ticks], "local time, average day"
    if clock is not None and slots <= 50:
        ticks = np.flatnonzero(clock.hour_of_day % (4 if slots <= 25 else 12) == 0).tolist()
        labels, note = (
            [f"{clock.local[hour]:%H:%M}" for hour in ticks],
            f"from {clock.local[0]:%a %d %b %Y}, {clock.local.tz}",
        )
    elif clock is not None:
        ticks = [day.start for day in clock.days][:: 1 + len(clock.days) // 8]
        labels, note = (
            [f"{clock.local[hour]:%a %d}" for hour in ticks],
            f"00:00 on each day, {clock.local[0]:%b %Y}, {clock.local.tz}",
        )
    axes.set_xticks(ticks, labels)
    axes.set_xlim(0, slots)
    axes.set_xlabel(note, fontsize=8, color=GREY, labelpad=2)


def price_scale(prices: Floats) -> Normalize:
    """The range of most prices, so that a few spikes do not wash out the rest."""
    low, high = np.nanpercentile(prices, [1, 99], method="nearest")
    margin = max(0.5 - (high - low) / 2, 0)
    return Normalize(low - margin, high + margin)


def price_key(axes: Axes, colours: ScalarMappable) -> None:
    bar = axes.figure.colorbar(colours, ax=axes, extend="both", aspect=30, pad=0.015, shrink=0.9, format=thousands())
    bar.set_label("price per MWh", fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
