"""The passing of time as columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis, microseconds
from skts.core._features import DateFeatures
from skts.core._params import Integer, ListOf
from skts.core._rows import Rows


class TrendFeatures(DateFeatures):
    """Add the number of steps since the start of the training data, as the column `trend`.

    Steps are counted by time, so gaps count, and the series of a panel share one count. Linear
    models can extend such a trend; trees cannot.

    Parameters
    ----------
    degree : int, default=1
        Add powers of the count too, up to this one: `trend_2`, `trend_3`, ...
    changepoints : list of times, optional
        For each, add a column such as `trend_after_2020_03_01` that is zero up to that time and
        counts the steps after it, so that a linear model can change its slope there.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> trend = skts.TrendFeatures(changepoints=["1960-10-01"]).fit(X)
    >>> trend.transform(X[-1:]).to_dict("records")
    [{'trend': 143.0, 'trend_after_1960_10_01': 2.0}]
    """

    _needs_dates = False
    _parameter_constraints = {
        "degree": [Integer(1, 10)],
        "changepoints": [None, ListOf(object, allow_empty=True)],
    }

    def __init__(self, degree: int = 1, *, changepoints: Sequence[Any] | None = None) -> None:
        self.degree = degree
        self.changepoints = changepoints

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        axis = self._layout.axis
        self._start = float(_elapsed_steps(axis, axis.to_times(steps[[steps.argmin()]]))[0])
        self._powers = {"trend": 1} | {f"trend_{n}": n for n in range(2, self.degree + 1)}
        self._knots: dict[str, float] = {}
        for changepoint in [] if self.changepoints is None else self.changepoints:
            time = _read_changepoint(changepoint, axis)
            label = time[0] if not axis.has_dates else time[0].strftime("%Y_%m_%d_%H%M%S")
            name = f"trend_after_{label}".removesuffix("_000000")
            self._knots[name] = float(_elapsed_steps(axis, time)[0])

    def _feature_names(self) -> list[str]:
        return [*self._powers, *self._knots]

    def _date_features(self, times: pd.Index) -> pd.DataFrame:
        elapsed = _elapsed_steps(self._layout.axis, times)
        return pd.DataFrame(
            {name: (elapsed - self._start) ** power for name, power in self._powers.items()}
            | {name: np.maximum(elapsed - knot, 0) for name, knot in self._knots.items()}
        )


def _elapsed_steps(axis: TimeAxis, times: pd.Index) -> np.ndarray:
    if axis.kind in ("clock", "wall", "irregular"):
        return (microseconds(times, wall=axis.kind == "wall") - axis.phase) / axis.stride
    return axis.floor(times)[0].astype(np.float64)


def _read_changepoint(changepoint: Any, axis: TimeAxis) -> pd.Index:
    is_step = isinstance(changepoint, int | np.integer)
    if is_step == axis.has_dates:
        wanted = "dates, such as '2020-03-01'" if axis.has_dates else "integer steps"
        raise ValueError(f"For this data, changepoints must be {wanted}. Got {changepoint!r}.")
    if is_step:
        return pd.Index([changepoint])
    start = changepoint.start_time if isinstance(changepoint, pd.Period) else changepoint
    time = pd.DatetimeIndex([pd.Timestamp(start)])
    return axis.conform(time.tz_localize(axis.tz) if time.tz is None else time)
