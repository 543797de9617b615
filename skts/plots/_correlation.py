"""Correlations by lag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.diagnostics import _correlation as correlation
from skts.plots import _canvas as canvas
from skts.plots._series import one_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def acf(
    y: Any,
    max_lag: int | None = None,
    *,
    level: float = 95,
    series: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the autocorrelations. Those outside the band that noise would stay in are blue.

    Parameters
    ----------
    y, max_lag, level
        As for `skts.diagnostics.acf`.
    series : label, optional
        Which series of a panel.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> ax = skts.plots.acf(skts.datasets.load_airline()[1].diff())
    """
    table = correlation.acf(one_series(y, series), max_lag, level=level)
    return draw_correlations(canvas.one_axes(ax, height=3), table, "Autocorrelation")


def pacf(
    y: Any,
    max_lag: int | None = None,
    *,
    level: float = 95,
    series: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the partial autocorrelations. The parameters are those of `acf`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> ax = skts.plots.pacf(skts.datasets.load_airline()[1].diff(), 24)
    """
    table = correlation.pacf(one_series(y, series), max_lag, level=level)
    return draw_correlations(canvas.one_axes(ax, height=3), table, "Partial autocorrelation")


def cross_correlation(
    x: Any,
    y: Any,
    max_lag: int | None = None,
    *,
    prewhiten: bool = True,
    level: float = 95,
    series: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the correlation of `y` with `x` at each lag. At positive lags, `x` comes first.

    Parameters
    ----------
    x, y, max_lag, prewhiten, level
        As for `skts.diagnostics.cross_correlation`.
    series : label, optional
        Which series of a panel.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_electricity()
    >>> skts.plots.cross_correlation(X["temperature"], y, 10).get_xlabel()
    'Steps by which temperature leads'
    """
    if series is not None:
        x = one_series(x, series)
        y = one_series(y, series)
    table = correlation.cross_correlation(x, y, max_lag, prewhiten=prewhiten, level=level)
    ax = draw_correlations(canvas.one_axes(ax, height=3), table, "Cross-correlation")
    canvas.caption(ax, x=f"Steps by which {canvas.literal(getattr(x, 'name', None) or 'x')} leads")
    return ax


def draw_correlations(ax: Axes, table: pd.DataFrame, name: str) -> Axes:
    lags = table.index.to_numpy()
    values = table["correlation"].to_numpy()
    edges = np.append(lags - 0.5, lags[-1] + 0.5)
    low, high = (table[side].to_numpy() for side in ("lower", "upper"))
    ax.stairs(high, edges, baseline=low, fill=True, color=canvas.BLUE, alpha=0.1, linewidth=0)
    colors = np.where(table["significant"], canvas.BLUE, canvas.GREY).tolist()
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.vlines(lags, 0, values, colors, linewidth=1.6 if len(lags) <= 60 else 0.8)
    ax.scatter(lags, values, 14 if len(lags) <= 60 else 4, colors, linewidths=0, zorder=3)
    ax.use_sticky_edges = False
    ax.margins(x=0.01, y=0.08)
    canvas.whole_ticks(ax)
    canvas.caption(ax, x="Lag", y=name)
    return ax
