"""Axes, colours and lettering that all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#2b3440"
GREY = "#8b95a3"
FAINT = "#e4e8ed"
BLUE = "#1f6fc4"
ORANGE = "#d9650d"
# Told apart under the common kinds of colour blindness.
PALETTE = (BLUE, ORANGE, "#009e73", "#b5569b", "#56b4e9", "#c9a400", "#6b4c2a", "#6a5acd")
WIDTH = 9.0
_LONGEST_LABEL = 48


def one_axes(ax: Axes | None, height: float = 3.8, width: float = WIDTH) -> Axes:
    return several_axes(ax, 1, height=height, width=width)[0]


def several_axes(
    ax: Any,
    count: int,
    *,
    columns: int = 1,
    height: float = 2.4,
    width: float = WIDTH,
    sharex: bool = False,
) -> np.ndarray:
    """The caller's axes, which keep their style, or those of a new figure. `height` is per row."""
    from matplotlib.axes import Axes

    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
            raise ValueError(
                f"This plot needs {count} matplotlib axes, as from plt.subplots({count}). "
                f"Got {len(axes)} of type {type(axes[0]).__name__ if len(axes) else None}."
            )
        return axes
    import matplotlib.pyplot as plt

    rows = -(-count // columns)
    size = (width, height * rows)
    grid = plt.subplots(rows, columns, figsize=size, sharex=sharex, layout="constrained")[1]
    axes = np.ravel(grid)
    for spare in axes[count:]:
        spare.remove()
    for each in axes[:count]:
        style(each)
    return axes[:count]


def style(ax: Axes) -> None:
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=FAINT)
    ax.set_axisbelow(True)


def literal(label: Any) -> str:
    """A user's label, cut short, in a form that matplotlib will not read as mathematics."""
    text = " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 18]}…{text[-17:]}"
    return text.replace("$", r"\$")


def caption(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    if title:
        ax.set_title(title, loc="left", fontsize=10.5, fontweight="bold", color=INK)
    if x:
        ax.set_xlabel(x, fontsize=9, color=INK)
    if y:
        ax.set_ylabel(y, fontsize=9, color=INK)


def legend(ax: Axes, handles: Iterable[Any], beside: bool = False) -> None:
    """A legend outside the axes, where it hides no data."""
    handles = list(handles)
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if not beside:
        has_two_lines = any("\n" in label.get_text() for label in ax.get_xticklabels())
        drop = 2.2 + 1.4 * bool(ax.get_xlabel()) + 1.2 * has_two_lines
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": drop}
        place["ncols"] = min(len(handles), 4)
    # A label that starts with an underscore would be left out.
    labels = [f" {handle.get_label()}" for handle in handles]
    ax.legend(
        handles,
        labels,
        frameon=False,
        handlelength=1.4,
        fontsize=9,
        handletextpad=0.3,
        columnspacing=1,
        **place,
    )


def positions(times: pd.Index) -> np.ndarray:
    """Times as matplotlib takes them fastest: in UTC, or as plain numbers."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if getattr(times, "tz", None) is not None:
        times = times.tz_convert(None)
    return times.to_numpy()


def time_ticks(ax: Axes, times: pd.Index) -> None:
    from skts.plots._date_ticks import DatedFormatter, SpacedLocator

    ax.margins(x=0.01)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        whole_ticks(ax)
        return
    zone = getattr(times, "tz", None)
    locator = SpacedLocator(zone, minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(DatedFormatter(locator, zone))


def whole_ticks(ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def value_ticks(axis: Any) -> None:
    """Write 12,500 and 2.5M, never an offset or a power of ten in a corner."""
    axis.set_major_formatter(_tick_text)


def _tick_text(value: float, position: int | None = None) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size <= abs(value) < 1e15:
            return f"{value / size:,.8g}{suffix}"
    return f"{value + 0.0:,.8g}"


def draw_line(ax: Axes, values: pd.Series, color: Any, **look: Any) -> Any:
    """A line with breaks at NaN, and a dot for each value that has no neighbour to join."""
    known = np.pad(values.notna().to_numpy(), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        look = {"marker": "o", "markersize": 3, "markevery": alone.tolist()} | look
    look.setdefault("linewidth", 1.3 if len(values) < 600 else 0.7)
    x = positions(values.index)
    y = values.to_numpy(float, na_value=np.nan)
    return ax.plot(x, y, color=color, **look)[0]


def horizontal_bars(ax: Axes, values: pd.Series, notes: list[str], colors: Any = BLUE) -> Any:
    """Bars from the top down, each with a note at its end."""
    bars = ax.barh(np.arange(len(values)), values.fillna(0).to_numpy(), 0.66, color=colors)
    ax.set_yticks(np.arange(len(values)), [literal(label) for label in values.index])
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.bar_label(bars, notes, padding=4, fontsize=9, color=INK)
    ax.margins(x=0.025 * max(map(len, notes), default=0))
    ax.grid(False)
    value_ticks(ax.xaxis)
    return bars


def short_number(value: float) -> str:
    """About three digits, and never fewer than the whole part has."""
    if not np.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:#.3g}".removesuffix(".")
