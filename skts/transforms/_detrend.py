"""Taking a polynomial trend out of a series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from skts.core._axis import TimeAxis
from skts.core._params import Integer
from skts.core._target import TargetTransformer


@dataclass(frozen=True)
class Trend:
    """A polynomial in the steps since `first_step`, scaled so that the data spans -1 to 1."""

    first_step: int
    span: int
    coefficients: np.ndarray

    def polynomial(self) -> Polynomial:
        return Polynomial(self.coefficients, domain=(0, self.span))

    def at(self, steps: np.ndarray) -> np.ndarray:
        return np.asarray(self.polynomial()(steps - self.first_step))


class Detrender(TargetTransformer):
    """Subtract a least squares polynomial in time, and add it back to the forecast.

    It lets trees, which cannot extrapolate, follow a trend. Degrees above 1 soon run away beyond
    the data. Intervals leave out the uncertainty of the trend itself. For growth at a steady
    rate, put `BoxCox(0)` first.

    Parameters
    ----------
    degree : int, default=1
        From 0, the mean, to 10.

    Attributes
    ----------
    coefficients_ : Series, or DataFrame for several series
        By power of the number of steps since the first value.

    Examples
    --------
    >>> import skts
    >>> model = skts.Naive(target_transformer=skts.Detrender()).fit(None, [1.0, 3.0, 5.0])
    >>> model.forecast(2)["forecast"].round(6).tolist()
    [7.0, 9.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {"degree": [Integer(0, 10)]}
    _keeps_means = True

    def __init__(self, degree: int = 1) -> None:
        self.degree = degree

    @property
    def coefficients_(self) -> Any:
        powers = pd.RangeIndex(self.degree + 1, name="power")
        rows = [
            pd.Series(state.polynomial().convert().coef).reindex(powers, fill_value=0.0)
            for state in self._states.values()
        ]
        return self._per_series(rows, "coefficient")

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> Trend:
        known = ~np.isnan(y)
        if known.sum() <= self.degree:
            raise ValueError(
                f"A trend of degree {self.degree} needs at least {self.degree + 1} points, but "
                f"the series has {known.sum()} sample(s). Give more data, or a lower degree."
            )
        first = int(steps[known][0])
        span = max(int(steps[known][-1]) - first, 1)
        fitted = Polynomial.fit(steps[known] - first, y[known], self.degree, domain=(0, span))
        return Trend(first, span, fitted.coef)

    def _forward_series(self, state: Trend, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return y - state.at(steps)

    def _inverse_series(self, state: Trend, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return values + state.at(steps)[:, None]
