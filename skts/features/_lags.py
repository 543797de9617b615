"""Earlier values as columns."""

from collections.abc import Sequence
from typing import Any

from skts.core._params import Integer, ListOf
from skts.features._window_features import WindowFeatures
from skts.features._windows import Window, as_lags


class LagFeatures(WindowFeatures):
    """Add earlier values of the target, or of covariates, as columns.

    Lags go by time, series by series. A lag that falls in a gap, or before the first row, is NaN.
    The transformer remembers the data it was fitted on, so it can transform rows as far ahead as
    its shortest lag. To forecast further, put the Pipeline inside a `RecursiveForecaster`.

    Parameters
    ----------
    lags : int or list of int
        How many steps back. An integer n means 1 to n.
    columns : str or list of str, optional
        The covariates to lag. By default, the target.
    drop : bool, default=False
        Leave `columns` themselves out of the result. A forecast then needs no future values of
        them, up to the shortest lag.

    Notes
    -----
    The new columns are named like ``lag_7`` and ``temperature_lag_7``.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> lags = skts.LagFeatures([2, 12]).fit(X[:-2], y[:-2])
    >>> lags.transform(X[-2:]).to_dict("list")
    {'lag_2': [508.0, 461.0], 'lag_12': [362.0, 405.0]}
    """

    _parameter_constraints: dict[str, list[Any]] = {"lags": [Integer(1), ListOf(Integer(1))]}

    def __init__(
        self,
        lags: int | Sequence[int],
        *,
        columns: str | Sequence[str] | None = None,
        drop: bool = False,
    ) -> None:
        self.lags = lags
        self.columns = columns
        self.drop = drop

    def _windows_of(self, source: str | None) -> list[Window]:
        return [Window(lag, source=source) for lag in as_lags(self.lags)]
