"""The look of every figure. No pyplot, so no global state and no window."""

import io
import threading
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from analysis.signals import Array, Signal
from analysis.units import pretty

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#175cd3", "#dc6803", "#1a7f37", "#b42318", "#6938ef", "#667085"
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
"""Puts a legend over its plot."""
WIDTH_IN = 7.1
_STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "rigbench"}
_STYLE_IN_USE = threading.Lock()


def figure(xlabel: str = "", ylabel: str = "", height_in: float = 3.2) -> tuple[Figure, Axes]:
    """One plot, as wide as the page."""
    drawing, (axes,) = panels(1, height_in=height_in)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return drawing, axes


def panels(rows: int, columns: int = 1, height_in: float = 4.5, **options: Any) -> tuple[Figure, list[Axes]]:
    """Several plots, listed row by row. `options` go to `Figure.subplots`."""
    drawing = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    grid = list(drawing.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in grid:
        axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY])
        axes.grid(color="#e4e7ec", linewidth=0.6)
        axes.set_axisbelow(True)
        for side in {"top", "right"} & set(axes.spines):
            axes.spines[side].set_visible(False)
    return drawing, grid


def against_time(signals: Sequence[Signal]) -> Figure:
    """A panel for each of a run's signals."""
    drawing, grid = panels(len(signals), height_in=0.5 + 1.3 * len(signals), sharex=True)
    for axes, signal in zip(grid, signals, strict=True):
        axes.plot(*thin(signal.times_s, signal.values), linewidth=0.5)
        axes.set_ylabel("\n".join(filter(None, (signal.name, signal.unit and f"({pretty(signal.unit)})"))))
    grid[-1].set_xlabel("Time in the run, s")
    return drawing


def thin(x: ArrayLike, y: ArrayLike, points: int = 2000) -> tuple[Array, Array]:
    """About `points` samples that draw the same line: each stretch keeps its extremes and its gaps."""
    xs, ys = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    if len(ys) <= points:
        return xs, ys
    width = -(-2 * len(ys) // points)
    stretches = np.pad(ys, (0, -len(ys) % width), mode="edge").reshape(-1, width)
    gaps = np.isnan(stretches)
    picks = [np.where(gaps, np.inf, sign * stretches).argmin(axis=1) for sign in (1, -1)]
    starts = np.arange(len(stretches)) * width
    first_gaps = (starts + gaps.argmax(axis=1))[gaps.any(axis=1)]
    keep = np.unique(np.concatenate([[0, len(ys) - 1], first_gaps, *(starts + pick for pick in picks)]))
    return xs[keep], ys[keep]


def image(drawing: Figure, kind: Literal["svg", "png"]) -> bytes:
    """Draw a figure with all its text taken literally, since a label may be a user's `$5 part$`."""
    for axes in drawing.axes:
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            if type(axis.get_major_formatter()).__name__.startswith("LogFormatter"):
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())
        if legend := axes.get_legend():
            for entry in legend.get_texts():
                entry.set_fontsize(8)
    for text in drawing.findobj(Text):
        text.set_parse_math(False)
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type") if kind == "svg" else ("Software",))
    buffer = io.BytesIO()
    with _STYLE_IN_USE, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing.savefig(buffer, format=kind, dpi=200, metadata=blank)
    return buffer.getvalue()
