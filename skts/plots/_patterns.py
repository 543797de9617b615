"""Seasons and trends, of the data and of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.core._dispatch import transform_through
from skts.core._introspection import unwrap
from skts.core._panel import Panel
from skts.core._params import Integer, check_value
from skts.diagnostics._decompose import decompose
from skts.diagnostics._input import read_series
from skts.diagnostics._profile import detect_seasons
from skts.plots import _canvas as canvas
from skts.plots._series import choose, one_series, rows_of, with_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_CYCLES = 60
_MOST_COMPONENTS = 8


def seasonal(
    y: Any, season_length: int | None = None, *, series: Any = None, ax: Axes | None = None
) -> Axes:
    """Lay the seasons over each other: a line for each year, week or day, darker for later ones.

    Of more than 60 seasons, the latest 60 are drawn.

    Parameters
    ----------
    y : Series or array
    season_length : int, optional
        By default it follows from the frequency, or else is detected.
    series : label, optional
        Which series of a panel.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> len(skts.plots.seasonal(skts.datasets.load_airline()[1]).lines)
    12
    """
    from matplotlib.colors import LinearSegmentedColormap

    check_value("season_length", season_length, [None, Integer(2)])
    values = one_series(y, series)
    panel = read_series(values, wall_clock=True)
    length = season_length or panel.axis.season_length
    if length == 1:
        length = next(iter(detect_seasons(panel)), 1)
    if length == 1:
        raise ValueError("No season follows from the frequency or the data. Give season_length.")
    cycles, places, ticks = _fold(panel, length)
    ax = canvas.one_axes(ax)
    shades = LinearSegmentedColormap.from_list("age", ["#d3e2f2", canvas.BLUE])
    names = pd.unique(cycles)[-_MOST_CYCLES:]
    lines = []
    for number, name in enumerate(names):
        own = cycles == name
        is_last = number == len(names) - 1
        color = canvas.ORANGE if is_last else shades((number + 1) / max(len(names) - 1, 1))
        look = {"linewidth": 1.8 if is_last else 1, "label": str(name)}
        lines.append(canvas.draw_line(ax, pd.Series(panel.y[own], places[own]), color, **look))
    if ticks:
        ax.set_xticks(list(ticks), list(ticks.values()))
    else:
        canvas.whole_ticks(ax)
    ax.margins(x=0.02)
    canvas.value_ticks(ax.yaxis)
    unit = "" if values.name is None else canvas.literal(values.name)
    canvas.caption(ax, x="" if ticks else f"Step in the season of {length}", y=unit)
    canvas.legend(ax, [lines[i] for i in sorted({0, len(lines) // 2, len(lines) - 1})])
    return ax


def decomposition(
    y: Any,
    season_length: Any = None,
    *,
    method: str = "stl",
    robust: bool = False,
    series: Any = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw a series above its trend, seasons and remainder.

    Parameters
    ----------
    y : Series or array, or the result of `skts.diagnostics.decompose`
    season_length, method, robust
        As for `skts.diagnostics.decompose`.
    series : label, optional
        Which series of a panel.
    ax : array of Axes, optional
        Three, and one more for each season.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import skts
    >>> [ax.get_title("left") for ax in skts.plots.decomposition(skts.datasets.load_airline()[1])]
    ['observed', 'trend', 'seasonal', 'remainder']
    """
    if not (isinstance(y, pd.DataFrame) and "remainder" in y):
        y = decompose(one_series(y, series), season_length, method=method, robust=robust)
    return _stack(y, ax)


def components(model: Any, X: Any, *, series: Any = None, ax: Any = None) -> np.ndarray:
    """Draw the terms of an `AdditiveForecaster` or a `GAMForecaster` over the rows of `X`.

    Of more than eight terms, the eight that vary most are drawn. A dotted line marks the cutoff.

    Parameters
    ----------
    model : fitted forecaster with `components`, or a Pipeline or search that ends in one
    X : DataFrame
        Times and covariates, past or future, as for `predict`.
    series : label, optional
        Which series of a panel.
    ax : array of Axes, optional
        One for each term.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.plots.components(skts.AdditiveForecaster().fit(X, y), X)[0].get_title("left")
    'trend'
    """
    steps, final = unwrap(model)
    if not hasattr(final, "components"):
        raise ValueError(
            f"{type(final).__name__} has no components. Pass an AdditiveForecaster or a "
            "GAMForecaster, or draw the data's own with plots.decomposition."
        )
    table = final.components(transform_through(steps, X))
    label = choose(table, series)
    table = rows_of(table, label).sort_index()
    table = table[~table.index.duplicated()]
    largest = table.std().fillna(0).nlargest(_MOST_COMPONENTS).index
    axes = _stack(table[[name for name in table if name in largest]], ax)
    cutoff = final.cutoff_ if label is None else final.cutoff_.loc[label]
    if table.index[0] <= cutoff < table.index[-1]:
        for each in axes:
            position = canvas.positions(pd.Index([cutoff]))[0]
            each.axvline(position, color=canvas.GREY, linewidth=0.8, linestyle=":")
    return axes


def _stack(table: pd.DataFrame, ax: Any) -> np.ndarray:
    axes = canvas.several_axes(ax, table.shape[1], height=1.55, sharex=True)
    for each, name in zip(axes, table, strict=True):
        color = {"observed": canvas.INK, "remainder": canvas.GREY}.get(name, canvas.BLUE)
        canvas.draw_line(each, with_gaps(table[name]), color)
        canvas.caption(each, canvas.literal(name))
        canvas.time_ticks(each, table.index)
        canvas.value_ticks(each.yaxis)
    return axes


def _fold(panel: Panel, length: int) -> tuple[np.ndarray, np.ndarray, dict[float, str]]:
    """Each row's season and place in it, and names for the places where the calendar has any."""
    axis = panel.axis
    times = panel.times()
    if axis.has_dates:
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        days = times.tz_localize(None).normalize()
        hours = times.hour + times.minute / 60
        if length == round(axis.steps_per("year")):
            years = times.year.to_numpy()
            if length == 4:
                return years, times.quarter.to_numpy(), {q: f"Q{q}" for q in range(1, 5)}
            within = 0 if length <= 12 else (times.day - 1 + hours / 24) / times.days_in_month
            return years, np.asarray(times.month - 1 + within), dict(enumerate(_MONTHS))
        if length == axis.steps_per("week"):
            mondays = days - pd.to_timedelta(days.day_of_week, "D")
            places = np.asarray(days.day_of_week + hours / 24 * (length > 7))
            names = {float(day): _WEEKDAYS[day] for day in sorted(set(days.day_of_week))}
            return np.asarray(mondays.strftime("Week of %Y-%m-%d")), places, names
        if length == axis.steps_per("day"):
            names = {float(hour): f"{hour:02}:00" for hour in range(0, 24, 3)}
            return np.asarray(days.strftime("%Y-%m-%d")), np.asarray(hours), names
    cycles, places = np.divmod(np.arange(len(panel)), length)
    return np.char.add("Season ", (cycles + 1).astype(str)), places + 1, {}
