"""Statistics of earlier values as columns."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skts.core._params import Integer, ListOf, Options, Real
from skts.features._own_statistic import Statistic
from skts.features._window_features import WindowFeatures
from skts.features._windows import EXPANDING, OWN, STATISTICS, Window

_STATISTIC = Options(*(name for name in STATISTICS if name not in ("value", "quantile")))
_SIZE = [Integer(1), Options("expanding")]
_LEVEL = Real(0, 1)


class RollingFeatures(WindowFeatures):
    """Add statistics of the latest values of the target, or of covariates, as columns.

    A window ends `lag` steps before its row, so it never holds the row's own target. Missing
    values in it are skipped; a window that starts before the first row gives NaN. The transformer
    remembers the data it was fitted on, so it can transform rows up to `lag` steps ahead. To
    forecast further, put the Pipeline inside a `RecursiveForecaster`.

    Parameters
    ----------
    windows : int, "expanding" or list of them
        How many values each window holds. An expanding window holds all earlier ones.
    statistics : str, function or list of them, default="mean"
        Any of "mean", "std" (divided by n - 1), "min", "max", "median", "sum" and "ewm", the
        exponentially weighted mean of the window. A function gets a window's values as a NumPy
        array, oldest first and without the missing ones, and returns one number. Its name goes
        into the column's.
    lag : int, default=1
        How many steps before the row a window ends. Covariates may use 0.
    alpha : float, optional
        In "ewm", each value weighs ``1 - alpha`` times as much as the next. By default
        ``2 / (window + 1)``; an expanding window needs it.
    columns : str or list of str, optional
        The covariates to summarise. By default, the target.
    drop : bool, default=False
        Leave `columns` themselves out of the result.
    quantiles : float or list of float, optional
        Levels between 0 and 1, whose quantiles are added to `statistics`. They are interpolated
        linearly. With ``statistics=[]`` there are only quantiles.
    season_length : int, optional
        Makes the windows seasonal: they hold only steps a whole number of seasons before their
        row, and at least `lag` steps. ``RollingFeatures(4, season_length=7)`` gives a Monday the
        mean of the last four Mondays.
    groupby : str or list of str, optional
        Levels of the series' label, or static columns, such as "store". The windows then read
        the target's mean over the series of each group. An empty list makes one group of all.

    Notes
    -----
    The new columns are named like ``rolling_mean_7``, ``rolling_mean_7_lag_28``,
    ``temperature_rolling_max_7``, ``rolling_q90_28``, ``seasonal_mean_4x7``, ``expanding_std`` and
    ``store_rolling_mean_7``.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> rolling = skts.RollingFeatures(3, statistics=["mean", "max"]).fit(X[:-1], y[:-1])
    >>> rolling.transform(X[-1:]).to_dict("list")
    {'rolling_mean_3': [453.0], 'rolling_max_3': [508.0]}
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "windows": [*_SIZE, ListOf(*_SIZE)],
        "statistics": [_STATISTIC, callable, ListOf(_STATISTIC, callable, allow_empty=True)],
        "lag": [Integer(0)],
        "alpha": [None, Real(0, 1, closed="right")],
        "quantiles": [None, _LEVEL, ListOf(_LEVEL, allow_empty=True)],
        "season_length": [None, Integer(1)],
        "groupby": [None, str, ListOf(str, allow_empty=True)],
    }

    def __init__(
        self,
        windows: int | str | Sequence[int | str],
        *,
        statistics: str | Statistic | Sequence[str | Statistic] = "mean",
        lag: int = 1,
        alpha: float | None = None,
        columns: str | Sequence[str] | None = None,
        drop: bool = False,
        quantiles: float | Sequence[float] | None = None,
        season_length: int | None = None,
        groupby: str | Sequence[str] | None = None,
    ) -> None:
        self.windows = windows
        self.statistics = statistics
        self.lag = lag
        self.alpha = alpha
        self.columns = columns
        self.drop = drop
        self.quantiles = quantiles
        self.season_length = season_length
        self.groupby = groupby

    def _windows_of(self, source: str | None) -> list[Window]:
        sizes = sorted({EXPANDING if w == "expanding" else int(w) for w in _as_list(self.windows)})
        statistics = _as_list(self.statistics)
        levels = _as_list(self.quantiles)
        self._check_settings(source, sizes, statistics, levels)
        spacing = int(self.season_length or 1)
        lag = math.ceil(self.lag / spacing) * spacing
        group = None if self.groupby is None else tuple(_as_list(self.groupby))
        windows = []
        for size in sizes:
            alpha = float(self.alpha or 2 / (size + 1))
            window = Window(lag, size, OWN, alpha, source, spacing, group)
            for statistic in statistics:
                if callable(statistic):
                    windows.append(replace(window, function=statistic))
                else:
                    windows.append(replace(window, statistic=statistic))
            windows += [replace(window, statistic="quantile", parameter=float(q)) for q in levels]
        _check_names(windows)
        return windows

    def _check_settings(
        self, source: str | None, sizes: list[int], statistics: list[Any], levels: list[float]
    ) -> None:
        if self.lag == 0 and source is None:
            raise ValueError(
                "With lag=0 a window would hold the very value that is to be predicted. "
                "Use lag=1 or more for the target."
            )
        if not statistics and not levels:
            raise ValueError("statistics is empty. Name a statistic, or give quantiles.")
        if 1 in sizes and "std" in statistics:
            raise ValueError("A window of 1 has no standard deviation. Use windows of 2 or more.")
        if self.groupby is not None and source is not None:
            raise ValueError("groupby averages the target, so it cannot be used with `columns`.")
        if EXPANDING not in sizes:
            return
        if levels or "median" in statistics or (self.season_length or 1) > 1:
            raise ValueError(
                "An expanding window has no median, quantiles or season_length. Use a long "
                "rolling window for those."
            )
        if any(map(callable, statistics)):
            raise ValueError(
                "An expanding window cannot take a function, which would read the whole history "
                "again for every row. Use a long rolling window."
            )
        if "ewm" in statistics and self.alpha is None:
            raise ValueError(
                'An expanding window has no size to set the weights of "ewm". Give alpha.'
            )


def _check_names(windows: list[Window]) -> None:
    names = [window.name for window in windows]
    for window in windows:
        if window.function is not None and names.count(window.name) > 1:
            raise ValueError(
                f"Two statistics would both make the column {window.name!r}, which is named after "
                "the function. Define each with def, under a name of its own."
            )


def _as_list(setting: Any) -> list[Any]:
    """The distinct items of a setting that is None, one item or several."""
    items = [] if setting is None else np.array(setting, object).ravel().tolist()
    # An object that is called like a function need not be hashable.
    return [item for i, item in enumerate(items) if item not in items[:i]]
