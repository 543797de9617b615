"""What each metric is, computed for many groups of rows at once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from skts.core._params import Real, check_value
from skts.core._uncertainty import interval_quantiles
from skts.core._warnings import warn


@dataclass
class Outcomes:
    """Observed values beside what was forecast for them, one item per row."""

    actual: np.ndarray
    forecast: np.ndarray = field(default_factory=lambda: np.empty(0))
    quantiles: dict[float, np.ndarray] = field(default_factory=dict)
    # Rows that share a training history (a series at a cutoff) share a unit.
    units: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    # Given a power, each unit's mean of |seasonal difference| ** power over its history.
    naive_errors: Callable[[int], np.ndarray] | None = None

    @property
    def errors(self) -> np.ndarray:
        return self.actual - self.forecast

    def check(self) -> None:
        known = ~np.isnan(self.actual)
        if not known.any():
            raise ValueError("There is no actual value to score: y is empty or all NaN.")
        for values in (self.forecast, *self.quantiles.values()):
            if len(values) and (broken := known & ~np.isfinite(values)).any():
                raise ValueError(
                    f"{broken.sum()} of the forecasts are NaN or infinite, the first in row "
                    f"{broken.argmax()}, so they cannot be scored. Check the model and its data."
                )

    def quantile(self, probability: float) -> np.ndarray:
        key = quantile_key(probability)
        if key not in self.quantiles:
            raise ValueError(
                f"This metric needs forecasts of the {key:g} quantile. Pass the matching level "
                "or quantiles to the backtest."
            )
        return self.quantiles[key]


@dataclass
class Groups:
    """Rows sorted into groups that are each given a score."""

    codes: np.ndarray
    count: int

    @classmethod
    def single(cls, n_rows: int) -> "Groups":
        return cls(np.zeros(n_rows, dtype=np.int64), 1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average each group's values, passing over NaN."""
        known = ~np.isnan(values)
        codes = self.codes[known]
        return _ratio(
            np.bincount(codes, values[known], self.count), np.bincount(codes, None, self.count)
        )


def quantile_key(probability: float) -> float:
    """Round a probability, so that 0.1 and (1 - 0.8) / 2 name the same quantile."""
    return round(float(probability), 10)


def interval_bounds(level: float) -> tuple[float, float]:
    check_value("level", level, [Real(0, 100, closed="neither")])
    lower, upper = map(quantile_key, interval_quantiles(level).values())
    return lower, upper


def quantile_of_column(name: object) -> float | None:
    """The quantile that a label such as 0.9, "quantile_0.9" or "upper_80" names; else None."""
    match = re.fullmatch(r"(quantile_|lower_|upper_|)(\d*\.?\d+(?:e-\d+)?)", str(name))
    if match is None:
        return None
    number = float(match[2])
    if match[1] in ("lower_", "upper_"):
        return interval_bounds(number)[match[1] == "upper_"]
    return quantile_key(number) if 0 < number < 1 else None


def me(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return groups.mean(outcomes.errors)


def mae(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return groups.mean(np.abs(outcomes.errors))


def mse(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return groups.mean(outcomes.errors**2)


def rmse(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return np.sqrt(mse(outcomes, groups))


def mape(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    if n_zeros := np.count_nonzero(outcomes.actual == 0):
        raise ValueError(
            f"MAPE divides by each actual value, and {n_zeros} of them "
            f"{'is' if n_zeros == 1 else 'are'} zero. Use 'wape' or 'mase' instead."
        )
    return 100 * groups.mean(np.abs(outcomes.errors / outcomes.actual))


def smape(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    size = np.abs(outcomes.actual) + np.abs(outcomes.forecast)
    return 200 * groups.mean(np.abs(outcomes.errors) / np.where(size == 0, 1, size))


def wape(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    size = groups.mean(np.abs(outcomes.actual))
    _report_undefined(size == 0, "WAPE divides by the total of the actual values, which is zero")
    return 100 * _ratio(mae(outcomes, groups), size)


def mase(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return _scaled_error(outcomes, groups, power=1)


def rmsse(outcomes: Outcomes, groups: Groups) -> np.ndarray:
    return _scaled_error(outcomes, groups, power=2)


def pinball(outcomes: Outcomes, groups: Groups, probabilities: tuple[float, ...]) -> np.ndarray:
    total = np.zeros(len(outcomes.actual))
    for probability in probabilities:
        error = outcomes.actual - outcomes.quantile(probability)
        total += np.maximum(probability * error, (probability - 1) * error)
    return groups.mean(total) / len(probabilities)


def coverage(outcomes: Outcomes, groups: Groups, level: float) -> np.ndarray:
    lower, upper = map(outcomes.quantile, interval_bounds(level))
    inside = (lower <= outcomes.actual) & (outcomes.actual <= upper)
    return 100 * groups.mean(np.where(np.isnan(outcomes.actual), np.nan, inside))


def interval_score(outcomes: Outcomes, groups: Groups, level: float) -> np.ndarray:
    lower, upper = map(outcomes.quantile, interval_bounds(level))
    miss = np.maximum(lower - outcomes.actual, 0) + np.maximum(outcomes.actual - upper, 0)
    return groups.mean(upper - lower + 2 / (1 - level / 100) * miss)


def _scaled_error(outcomes: Outcomes, groups: Groups, power: int) -> np.ndarray:
    """Score each unit within each group, then average the units, as the M competitions do."""
    assert outcomes.naive_errors is not None
    scales = outcomes.naive_errors(power)
    pairs, pair_of_row = np.unique(groups.codes * len(scales) + outcomes.units, return_inverse=True)
    errors = Groups(pair_of_row, len(pairs)).mean(np.abs(outcomes.errors) ** power)
    scale = scales[pairs % len(scales)]
    _report_undefined(
        ~(scale[~np.isnan(errors)] > 0),
        "A scaled error divides by the seasonal naive method's error in the training data, which "
        "is zero or unknown (a series that never changes, or has under two values)",
    )
    return Groups(pairs // len(scales), groups.count).mean(_ratio(errors, scale) ** (1 / power))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    result = np.full(len(numerator), np.nan)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)


class UndefinedMetricError(ValueError):
    """The data leave a metric with nothing to divide by."""


def _report_undefined(undefined: np.ndarray, cause: str) -> None:
    if not undefined.any():
        return
    if undefined.all():
        raise UndefinedMetricError(f"{cause}. Use 'mae' or 'rmse' instead.")
    warn(
        f"{cause} in {undefined.sum()} of {len(undefined)} cases. They get no score.",
        UndefinedMetricWarning,
    )
