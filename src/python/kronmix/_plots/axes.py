"""The axes that every picture is drawn on."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    """Return `ax`, or else the axes of a new figure of this size in inches."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("plots need: pip install matplotlib") from None
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object) -> str:
    """Return a label from the data in a form that matplotlib shows as it is."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend would skip it
