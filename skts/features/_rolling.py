"""Statistics of earlier values as columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skts.core._params import Integer, ListOf, Options, Real
from skts.features._window_features import WindowFeatures
from skts.features._windows import STATISTICS, Window

_STATISTIC = Options(*STATISTICS[1:])


class RollingFeatures(WindowFeatures):
    """Add statistics of the latest values of the target, or of covariates, as columns.

    A window ends `lag` steps before its row, so it never holds the row's own target. Missing
    values in it are skipped; a window that starts before the first row gives NaN. The transformer
    remembers the data it was fitted on, so it can transform rows up to `lag` steps ahead. To
    forecast further, put the Pipeline inside a `RecursiveForecaster`.

    Parameters
    ----------
    windows : int or list of int
        The size of each window, in steps.
    statistics : str or list of str, default="mean"
        Any of "mean", "std" (divided by n - 1), "min", "max", "median", "sum" and "ewm", the
        exponentially weighted mean of the window.
    lag : int, default=1
        How many steps before the row a window ends. Covariates may use 0.
    alpha : float, optional
        In "ewm", each value weighs ``1 - alpha`` times as much as the next. By default
        ``2 / (window + 1)``.
    columns : str or list of str, optional
        The covariates to summarise. By default, the target.
    drop : bool, default=False
        Leave `columns` themselves out of the result.

    Notes
    -----
    The new columns are named like ``rolling_mean_7``, ``rolling_mean_7_lag_28`` and
    ``temperature_rolling_max_7``.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> rolling = skts.RollingFeatures(3, statistics=["mean", "max"]).fit(X[:-1], y[:-1])
    >>> rolling.transform(X[-1:]).to_dict("list")
    {'rolling_mean_3': [453.0], 'rolling_max_3': [508.0]}
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "windows": [Integer(1), ListOf(Integer(1))],
        "statistics": [_STATISTIC, ListOf(_STATISTIC)],
        "lag": [Integer(0)],
        "alpha": [None, Real(0, 1, closed="right")],
    }

    def __init__(
        self,
        windows: int | Sequence[int],
        *,
        statistics: str | Sequence[str] = "mean",
        lag: int = 1,
        alpha: float | None = None,
        columns: str | Sequence[str] | None = None,
        drop: bool = False,
    ) -> None:
        self.windows = windows
        self.statistics = statistics
        self.lag = lag
        self.alpha = alpha
        self.columns = columns
        self.drop = drop

    def _windows_of(self, source: str | None) -> list[Window]:
        sizes = np.unique(self.windows).tolist()
        statistics = list(dict.fromkeys(np.atleast_1d(self.statistics).tolist()))
        if self.lag == 0 and source is None:
            raise ValueError(
                "With lag=0 a window would hold the very value that is to be predicted. "
                "Use lag=1 or more for the target."
            )
        if sizes[0] == 1 and "std" in statistics:
            raise ValueError("A window of 1 has no standard deviation. Use windows of 2 or more.")
        return [
            Window(int(self.lag), size, statistic, float(self.alpha or 2 / (size + 1)), source)
            for size in sizes
            for statistic in statistics
        ]
