"""Forecasts over time, with their bands."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.core._params import Integer, Options, check_value
from skts.model_selection._result import BacktestResult
from skts.plots import _canvas as canvas
from skts.plots._series import (
    as_series,
    choose,
    history_of,
    interval_levels,
    keys_of,
    recent_steps,
    rows_of,
    with_gaps,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HISTORY = [None, Integer(0), Options("all")]
_SERIES_SHOWN = 6
_MOST_CUTOFF_LINES = 30


def forecast(
    forecast: pd.DataFrame,
    y: Any = None,
    *,
    series: Any = None,
    history: int | str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a forecast with its intervals, after the data that led up to it.

    Parameters
    ----------
    forecast : DataFrame
        As `skts.forecast` returns it.
    y : Series, optional
        The target. Values from the forecast's own period are drawn too.
    series : label or list of labels, optional
        Which series of a panel. By default the first six, each on its own axes.
    history : int or "all", optional
        Steps to show before the forecast. By default four horizons, and at least 60.
    ax : Axes or array of Axes, optional
        One for each series.

    Returns
    -------
    Axes, or an array of them for several series

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> ax = skts.plots.forecast(skts.SeasonalNaive().fit(X, y).forecast(12, level=80), y)
    >>> ax.get_ylabel()
    'passengers'
    """
    check_forecast(forecast)
    check_value("history", history, HISTORY)
    target = None if y is None else matching_target(y, forecast)

    def draw(ax: Axes, label: Any) -> list[Any]:
        future = rows_of(forecast, label).sort_index()
        handles = []
        if target is not None:
            past = leading_up(history_of(target, label), future.index, history, len(future))
            handles.append(canvas.draw_line(ax, past, canvas.INK, label="Observed"))
            join(ax, past, future, canvas.BLUE)
        canvas.time_ticks(ax, future.index)
        return handles + draw_forecast(ax, future, canvas.BLUE)

    return _per_series(forecast, series, ax, draw, None if target is None else target.name)


def backtest(
    result: BacktestResult, *, series: Any = None, history: int | str | None = None, ax: Any = None
) -> Any:
    """Draw each window's forecast over what happened, with a dotted line at each cutoff.

    Parameters
    ----------
    result : BacktestResult
        From `skts.backtest`, or one of a comparison's `backtests`.
    series : label or list of labels, optional
        Which series of a panel. By default the first six, each on its own axes.
    history : int or "all", optional
        Steps to show before the first window. By default one horizon, and at least 12.
    ax : Axes or array of Axes, optional
        One for each series.

    Returns
    -------
    Axes, or an array of them for several series

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> result = skts.backtest(skts.SeasonalNaive(), X, y, skts.RollingOriginSplit(12, 3))
    >>> ax = skts.plots.backtest(result)
    """
    if not isinstance(result, BacktestResult):
        raise TypeError(
            f"This draws what skts.backtest returns, not a {type(result).__name__}. A comparison "
            "has one for each model in its backtests."
        )
    check_value("history", history, HISTORY)

    def draw(ax: Axes, label: Any) -> list[Any]:
        table = rows_of(result.predictions, label)
        steps = max(int(table["step"].max()), 12) if history is None else history
        past = leading_up(history_of(result.y, label), table.index, steps, 0)
        handles = [canvas.draw_line(ax, past, canvas.INK, label="Observed", zorder=2.5)]
        if len(cutoffs := pd.Index(table["cutoff"].unique())) <= _MOST_CUTOFF_LINES:
            for cutoff in canvas.positions(cutoffs):
                ax.axvline(cutoff, color=canvas.GREY, linewidth=0.8, linestyle=":")
        canvas.time_ticks(ax, table.index)
        return handles + draw_forecast(ax, _break_between_windows(table), canvas.BLUE)

    return _per_series(result.predictions, series, ax, draw, result.y.name)


def check_forecast(forecast: Any) -> None:
    if not isinstance(forecast, pd.DataFrame) or "forecast" not in forecast or forecast.empty:
        raise TypeError(
            "This draws a DataFrame with the column 'forecast', as skts.forecast(model, horizon) "
            f"returns it. Got a {type(forecast).__name__} without one."
        )


def matching_target(y: Any, forecast: pd.DataFrame) -> pd.Series:
    target = as_series(y)
    own, theirs = (data.index.get_level_values(-1) for data in (target, forecast))
    if target.index.nlevels != forecast.index.nlevels or _time_kind(own) != _time_kind(theirs):
        raise ValueError(
            "y and the forecast are indexed in different ways. Pass the y that the model was "
            "fitted on, with the time (and any series) in its index."
        )
    return target


def leading_up(values: pd.Series, times: pd.Index, history: Any, horizon: int) -> pd.Series:
    """The values from `history` steps before `times` to their end."""
    values = with_gaps(values[values.index <= times.max()])
    if history == "all":
        return values
    steps = recent_steps(horizon) if history is None else history
    return values.iloc[max(int((values.index < times.min()).sum()) - steps, 0) :]


def join(ax: Axes, past: pd.Series, future: pd.DataFrame, color: str) -> None:
    """Lead the eye from the last observation to the first forecast."""
    if len(before := past[past.index < future.index[0]].iloc[-1:]):
        x = canvas.positions(before.index.append(future.index[:1]))
        ax.plot(x, [before.iloc[0], future["forecast"].iloc[0]], ":", color=color, linewidth=1)


def draw_forecast(ax: Axes, future: pd.DataFrame, color: str, **look: Any) -> list[Any]:
    x = canvas.positions(future.index)
    bands = []
    levels = interval_levels(future)
    for number, level in enumerate(levels):
        low, high = (future[f"{side}_{level}"].to_numpy(float) for side in ("lower", "upper"))
        band: Any
        shade: dict[str, Any] = {"color": color, "alpha": 0.14 + 0.2 * number / len(levels)}
        if future["forecast"].count() == 1:  # a band of one step would have no width
            band = ax.vlines(x, low, high, linewidth=8, **shade)
        else:
            band = ax.fill_between(x, low, high, linewidth=0, **shade)
        band.set_label(f"{level}% interval")
        bands.append(band)
    look = {"label": "Forecast", "zorder": 3} | look
    return [canvas.draw_line(ax, future["forecast"], color, **look), *bands[::-1]]


def _time_kind(times: pd.Index) -> tuple[type, bool]:
    kind = type(times) if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) else pd.Index
    return kind, getattr(times, "tz", None) is None


def _break_between_windows(table: pd.DataFrame) -> pd.DataFrame:
    """One frame for all windows, with a row of NaN where one ends. Single steps stay joined."""
    if table["window"].is_unique:
        return table
    ends = np.flatnonzero(np.diff(table["window"].to_numpy()))
    rows = np.insert(np.arange(len(table)), ends + 1, ends)
    broken = table.drop(columns=["window", "cutoff", "step"]).iloc[rows].copy()
    broken.iloc[ends + 1 + np.arange(len(ends))] = np.nan
    return broken


def _per_series(
    data: pd.DataFrame, series: Any, ax: Any, draw: Callable[[Axes, Any], list[Any]], unit: Any
) -> Any:
    keys = keys_of(data)
    every = [] if keys is None else keys.unique().tolist()
    has_room = ax is None or np.ndim(ax) > 0
    is_grid = isinstance(series, list) or (series is None and len(every) > 1 and has_room)
    if not is_grid:
        labels = [choose(data, series)]
        axes = np.array([canvas.one_axes(ax)])
    else:
        wanted = every[: _SERIES_SHOWN if ax is None else np.size(ax)] if series is None else series
        labels = [choose(data, label) for label in wanted or [None]]
        axes = canvas.several_axes(ax, len(labels), columns=1 + (len(labels) > 3))
    for each, label in zip(axes, labels, strict=True):
        handles = draw(each, label)
        canvas.value_ticks(each.yaxis)
        title, name = ("" if text is None else canvas.literal(text) for text in (label, unit))
        canvas.caption(each, title, y=name)
    canvas.legend(axes[-1], handles)
    if series is None and ax is None and len(labels) < len(every):
        note = f"The first {len(labels)} of {len(every):,} series"
        axes[0].figure.suptitle(note, fontsize=10, color=canvas.INK)
    return axes if is_grid else axes[0]
