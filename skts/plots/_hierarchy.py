"""A hierarchy's forecasts, level by level."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._params import Integer, check_value
from skts.plots import _canvas as canvas
from skts.plots._forecast import (
    HISTORY,
    check_forecast,
    draw_forecast,
    join,
    leading_up,
    matching_target,
)
from skts.plots._series import TOTAL, history_of, keys_of, rows_of


def hierarchy(
    forecast: pd.DataFrame,
    y: Any = None,
    *,
    top: int = 6,
    history: int | str | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw each level of a hierarchy on its own axes, from the total down.

    Parameters
    ----------
    forecast : DataFrame
        From a `HierarchicalForecaster`, with "Total" in the levels that a node sums over.
    y : Series, optional
        The bottom series. They are added up for the nodes above them.
    top : int, default=6
        How many nodes of a level to draw, the largest first.
    history : int or "all", optional
        Steps to show before the forecast. By default four horizons, and at least 60.
    ax : array of Axes, optional
        One for each level.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_tourism()
    >>> model = skts.HierarchicalForecaster(skts.SeasonalNaive(), "bottom_up").fit(X, y)
    >>> [ax.get_title("left") for ax in skts.plots.hierarchy(model.forecast(8), y)]
    ['Total', 'By state', 'By state and zone: the largest 6 of 20']
    """
    check_forecast(forecast)
    check_value("top", top, [Integer(1)])
    check_value("history", history, HISTORY)
    if (keys := keys_of(forecast)) is None:
        raise ValueError("This needs the forecast of a panel. For one series, use plots.forecast.")
    target = None if y is None else matching_target(y, forecast)
    levels = _nodes_by_level(forecast)
    axes = canvas.several_axes(ax, len(levels), sharex=True)
    for each, (kept, nodes) in zip(axes, levels.items(), strict=True):
        handles = []
        for number, node in enumerate(nodes[:top]):
            future = rows_of(forecast, node)
            color = canvas.PALETTE[number % len(canvas.PALETTE)]
            if target is not None:
                past = leading_up(history_of(target, node), future.index, history, len(future))
                canvas.draw_line(each, past, color if kept else canvas.INK, linewidth=1)
                join(each, past, future, color)
            if len(nodes) > 1:  # several sets of bands would hide each other
                future = future[["forecast"]]
            name = canvas.literal(tuple(_parts(node)[i] for i in kept)) or "Forecast"
            handles += draw_forecast(each, future, color, label=name, linewidth=1.8)
        if target is not None and (before := past.index[past.index < future.index.min()]).size:
            cutoff = canvas.positions(before)[-1]
            each.axvline(cutoff, color=canvas.GREY, linewidth=0.8, linestyle=":")
        names = [canvas.literal(keys.names[i] or f"level {i}") for i in kept]
        title = f"By {' and '.join(names)}" if kept else TOTAL
        cut = f": the largest {top} of {len(nodes):,}" if len(nodes) > top else ""
        canvas.caption(each, title + cut)
        canvas.time_ticks(each, future.index)
        canvas.value_ticks(each.yaxis)
        canvas.legend(each, handles, beside=True)
    return axes


def _parts(node: Any) -> tuple[Any, ...]:
    return node if isinstance(node, tuple) else (node,)


def _nodes_by_level(forecast: pd.DataFrame) -> dict[tuple[int, ...], list[Any]]:
    """The nodes, largest first, by the positions of the index levels that they keep."""
    codes, nodes = forecast.index.droplevel(-1).factorize()
    sizes = np.bincount(codes, forecast["forecast"].abs().fillna(0))
    levels: dict[tuple[int, ...], list[Any]] = {}
    for node in nodes.take(np.argsort(-sizes, kind="stable")):
        kept = tuple(i for i, part in enumerate(_parts(node)) if part != TOTAL)
        levels.setdefault(kept, []).append(node)
    return dict(sorted(levels.items(), key=lambda level: (len(level[0]), level[0])))
