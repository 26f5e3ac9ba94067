"""The look that all plots share."""

from typing import Any

from .._checks import shown
from .._extras import require

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"


def prepared(ax: Any, x_label: str, y_label: str) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(
            figsize=(5.2, 3.5), layout="constrained"
        )
    elif not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be matplotlib axes, not {shown(ax)}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=as_text(x_label), ylabel=as_text(y_label))
    return ax


def as_text(label: str) -> str:
    """Matplotlib would read a user's dollar signs as mathematics."""
    return label.replace("$", r"\$")


def add_legend(ax: Any) -> Any:
    ax.legend(frameon=False, fontsize="small")
    return ax


def label_plainly(axis: Any) -> None:
    """For a log axis of about a decade, where powers of ten would crowd each other."""
    ticker = require("matplotlib.ticker", "plot")
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5, 7)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())
