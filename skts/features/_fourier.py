"""Sines and cosines of seasonal cycles as columns."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from skts.core._axis import SECOND, TimeAxis
from skts.core._features import DateFeatures
from skts.core._params import Integer, Options, Real, check_value
from skts.core._rows import Rows

CYCLES = ("minute", "hour", "day", "week", "month", "quarter", "year")
_DEFAULT_ORDERS = {"day": 4, "week": 3, "year": 6}
_MAX_ORDER = 1000


class FourierFeatures(DateFeatures):
    """Add sines and cosines that trace smooth seasonal cycles.

    The phase depends on the timestamp alone, on the wall clock, so it is the same whichever rows
    are transformed or were used to fit. A term is left out if it repeats an earlier one (the
    week's 7th is the day's 1st) or is zero on every step (the last sine of an even period).

    Parameters
    ----------
    periods : dict, optional
        Maps each period to its order, the number of sine and cosine pairs. A period is a number
        of steps, which may be fractional, or one of "minute", "hour", "day", "week", "month",
        "quarter" and "year". A year is 365.25 days, and a month a twelfth of that. An order is at
        most half the period. By default: the day, the week and the year, of order 4, 3 and 6, as
        far as the frequency allows.

    Attributes
    ----------
    periods_ : dict
        The periods and orders in use.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_births()
    >>> list(skts.FourierFeatures({"year": 2, 7: 1}).fit_transform(X))
    ['sin_year_1', 'cos_year_1', 'sin_year_2', 'cos_year_2', 'sin_7_1', 'cos_7_1']
    """

    _needs_dates = False
    _parameter_constraints = {"periods": [None, Mapping]}

    def __init__(self, periods: Mapping[str | float, int] | None = None) -> None:
        self.periods = periods

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        axis = self._layout.axis
        self.periods_ = _default_periods(axis) if self.periods is None else dict(self.periods)
        # Each term is its column's name, the period in steps, and the harmonic.
        self._terms: list[tuple[str, float, int]] = []
        frequencies: list[float] = []
        for period, order in self.periods_.items():
            length = length_in_steps(period, order, axis)
            label = period_label(period)
            for harmonic in range(1, order + 1):
                if any(math.isclose(harmonic / length, other) for other in frequencies):
                    continue
                frequencies.append(harmonic / length)
                waves = ["cos"] if _alternates(axis, length, harmonic) else ["sin", "cos"]
                self._terms += [(f"{wave}_{label}_{harmonic}", length, harmonic) for wave in waves]

    def _feature_names(self) -> list[str]:
        return [name for name, _, _ in self._terms]

    def _date_features(self, times: pd.Index) -> pd.DataFrame:
        axis = self._layout.axis
        position = axis.position(times)
        phases = {
            length: pd.factorize(position % length) for length in {term[1] for term in self._terms}
        }
        columns = np.empty((len(self._terms), len(times)))
        for column, (name, length, harmonic) in zip(columns, self._terms, strict=True):
            phase_of_row, phase = phases[length]
            if _alternates(axis, length, harmonic):
                # Steps that lie halfway between whole positions would make this cosine vanish.
                phase = np.floor(phase)
            wave = np.sin if name.startswith("sin") else np.cos
            column[:] = wave(2 * np.pi * harmonic * (phase / length))[phase_of_row]
        return pd.DataFrame(columns.T, columns=self._feature_names(), copy=False)


def period_label(period: str | float) -> str:
    """A period as it appears in the names of columns."""
    return period if isinstance(period, str) else f"{period:.10g}"


def _alternates(axis: TimeAxis, length: float, harmonic: int) -> bool:
    return axis.is_regular and length == 2 * harmonic


def _default_periods(axis: TimeAxis) -> dict[str | float, int]:
    if not axis.has_dates:
        raise ValueError(
            "The rows have no dates, so FourierFeatures cannot tell their cycles. Give periods "
            "in steps, as in FourierFeatures({12: 2})."
        )
    orders = {
        cycle: min(order, int(axis.steps_per(cycle) / 2))
        for cycle, order in _DEFAULT_ORDERS.items()
    }
    return {cycle: order for cycle, order in orders.items() if order}


def length_in_steps(period: str | float, order: int, axis: TimeAxis) -> float:
    check_value("period", period, [Options(*CYCLES), Real(0, math.inf, "neither")])
    check_value(f"order of {period}", order, [Integer(0, _MAX_ORDER)])
    if not isinstance(period, str):
        length = float(period)
    elif not axis.has_dates:
        raise ValueError(
            f"The period {period!r} needs dates, and the rows have none. Give X a DatetimeIndex, "
            "or give the period as a number of steps."
        )
    elif axis.is_regular:
        length = axis.steps_per(period)
    else:
        # Counted in seconds first, because steps_per rounds.
        length = replace(axis, stride=SECOND).steps_per(period) * SECOND / axis.stride
    if axis.is_regular and 2 * order > length:
        fix = f"Use an order of at most {int(length / 2)}." if length >= 2 else "Leave it out."
        raise ValueError(
            f"The data comes {axis.describe()}, so the period {period!r} spans {length:.4g} steps, "
            f"too few for order {order}. {fix}"
        )
    return length
