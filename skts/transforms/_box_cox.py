"""The Box-Cox transform."""

from typing import Any

import numpy as np

from skts.core._axis import TimeAxis
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Options, Real
from skts.core._target import TargetTransformer

_SEARCHED = (-1.0, 2.0)
# With a negative lambda the inverse has a pole. Values beyond it are held at this multiple of
# the largest observation.
_CEILING = 1e6
# A chosen lambda keeps the pole this many standard deviations of a step above the largest value.
# A random walk needs 10 steps to get there with a chance of 1 in 1000.
_POLE_DISTANCE = 10.0
# A trend can still reach the pole. So from this share of the way between the largest value and
# the pole, a chosen negative power continues as a straight line.
_STRAIGHT_FROM = 0.5
# The lower linear tail starts at this share of the median, below all ordinary values.
_LOWER_TAIL = 0.1
# Where every `y ** lmbda` is below this, subtracting 1 from it loses half of the digits.
_SMALLEST_POWER = 1e-8


class BoxCox(TargetTransformer):
    """Steady the variance with `((y + shift) ** lmbda - 1) / lmbda`, or the logarithm at 0.

    Parameters
    ----------
    lmbda : float, "guerrero" or "likelihood", default="guerrero"
        A fixed power, or how to choose one between -1 and 2 for each series: Guerrero's method
        makes the spread of each season independent of its level, and "likelihood" makes the
        values as normal as possible. The inverse of a negative power has a pole, so a chosen one
        is raised until the pole is far from the data, and continues as a straight line from
        halfway there.
    shift : float or "auto", default=0
        Added first, to allow zeros. "auto" lifts a series' minimum to 1 if it is not above zero.
    bias_adjust : bool, default=False
        Forecast the mean, to second order. The plain inverse gives the median.
    season_length : int, optional
        The group size of Guerrero's method. By default it follows from the frequency.
    linear_tails : bool, default=False
        Continue as a straight line below a tenth of a series' median, and above its largest
        value. Then zeros and later negative values need no shift, and intervals cannot grow
        exponentially. If the median is zero, a positive power runs down to zero and is mirrored
        there. A series that is fitted with negative values is left as it is, with `lmbda_` 1.

    Attributes
    ----------
    lmbda_ : float, or Series for several series
    shift_ : float, or Series for several series

    References
    ----------
    Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the Royal
    Statistical Society B, 26(2).

    Guerrero, V. M. (1993). Time-series analysis supported by power transformations. Journal of
    Forecasting, 12(1).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> round(skts.BoxCox().fit(y).lmbda_, 3)
    -0.295
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "lmbda": [Real(), Options("guerrero", "likelihood")],
        "shift": [Real(), Options("auto")],
        "bias_adjust": [bool],
        "season_length": SEASON_LENGTH,
        "linear_tails": [bool],
    }

    def __init__(
        self,
        lmbda: float | str = "guerrero",
        *,
        shift: float | str = 0,
        bias_adjust: bool = False,
        season_length: int | None = None,
        linear_tails: bool = False,
    ) -> None:
        self.lmbda = lmbda
        self.shift = shift
        self.bias_adjust = bias_adjust
        self.season_length = season_length
        self.linear_tails = linear_tails

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.shift == 0 and not self.linear_tails
        return tags

    @property
    def lmbda_(self) -> Any:
        return self._per_series([state[0] for state in self._states.values()], "lmbda")

    @property
    def shift_(self) -> Any:
        return self._per_series([state[1] for state in self._states.values()], "shift")

    def _start(self, layout: Layout) -> None:
        super()._start(layout)
        self._straight_from = _STRAIGHT_FROM if isinstance(self.lmbda, str) else 1.0

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> tuple[float, ...]:
        """Lambda, the shift and the largest value; with linear tails, where the lower starts."""
        if np.isnan(y).all():
            raise ValueError("BoxCox needs at least 1 value that is not NaN.")
        lowest = float(np.nanmin(y))
        if isinstance(self.shift, str):
            shift = 0.0 if lowest > 0 else 1 - lowest
        else:
            shift = float(self.shift)
        if self.linear_tails:
            return self._learn_with_tails(y + shift, shift, axis)
        is_power = not isinstance(self.lmbda, str) and self.lmbda > 0
        if lowest + shift < 0 or (lowest + shift == 0 and not is_power):
            raise ValueError(_not_positive(lowest, "the lowest"))
        return self._power(y + shift, axis), shift, float(np.nanmax(y)) + shift

    def _power(self, y: np.ndarray, axis: TimeAxis) -> float:
        if not isinstance(self.lmbda, str):
            return float(self.lmbda)
        if self.lmbda == "guerrero":
            lmbda = _guerrero(y, max(self.season_length or axis.season_length, 2))
        else:
            lmbda = _most_likely(y[~np.isnan(y)])
        return _away_from_pole(lmbda, y[~np.isnan(y)])

    def _learn_with_tails(self, y: np.ndarray, shift: float, axis: TimeAxis) -> tuple[float, ...]:
        known = y[~np.isnan(y)]
        largest = float(known.max())
        if known.min() >= 0 and largest > 0:
            lmbda = self._power(np.maximum(y, known[known > 0].min()), axis)
            if lmbda * np.log(largest) > np.log(_SMALLEST_POWER):
                return lmbda, shift, largest, lower_tail(known, lmbda)
        return 1.0, shift, largest, np.nan

    def _row_states(self, rows: Panel) -> np.ndarray:
        """Each number of the series' states, as a column over the rows."""
        return rows.per_row(np.array([self._states[i] for i in rows.ids.tolist()])).T[:, :, None]

    def _forward(self, history: Panel) -> np.ndarray:
        from scipy.special import boxcox

        if self.linear_tails:
            return self._through_tails(history.y[:, None], history, inverse=False)[:, 0]
        lmbda, shift, largest = self._row_states(history)[:, :, 0]
        shifted = history.y + shift
        curved = np.minimum(shifted, self._end_of_curve(lmbda, largest))
        values = boxcox(curved, lmbda)
        beyond = shifted > curved
        values[beyond] += (shifted - curved)[beyond] * curved[beyond] ** (lmbda[beyond] - 1)
        if (broken := ~np.isfinite(values) & ~np.isnan(history.y)).any():
            row = int(broken.argmax())
            raise ValueError(_not_positive(history.y[row], f"at {history.describe_row(row)} it"))
        return values

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        from scipy.special import boxcox, inv_boxcox

        if self.linear_tails:
            return self._through_tails(values, future, inverse=True)
        lmbda, shift, largest = self._row_states(future)
        end = self._end_of_curve(lmbda, largest)
        curved = np.minimum(values, np.where(np.isfinite(end), boxcox(end, lmbda), np.inf))
        edge = np.where(lmbda < 0, _CEILING * largest, 0.0)
        result = np.where(1 + lmbda * curved <= 0, edge, inv_boxcox(curved, lmbda))
        if (beyond := values > curved).any():
            rows = np.nonzero(beyond)[0]
            result[beyond] += (values - curved)[beyond] * end[rows, 0] ** (1 - lmbda[rows, 0])
        return np.where(lmbda < 0, np.minimum(result, edge), result) - shift

    def _through_tails(self, values: np.ndarray, rows: Panel, inverse: bool) -> np.ndarray:
        """Map (rows, columns) either way, with the series of one power together."""
        lmbda, shift, largest, lower = self._row_states(rows)
        is_curved = ~np.isnan(lower[:, 0])
        result = values.copy()
        for power in {self._states[series][0] for series in rows.ids.tolist()}:
            chosen = is_curved & (lmbda[:, 0] == power)
            some: Any = slice(None) if chosen.all() else chosen
            curve = (power, lower[some], largest[some])
            if inverse:
                result[some] = inverse_with_tails(values[some], *curve) - shift[some]
            else:
                result[some] = with_tails(values[some] + shift[some], *curve)
        return result

    def _end_of_curve(self, lmbda: np.ndarray, largest: np.ndarray) -> np.ndarray:
        """The value above which the transform is a straight line."""
        with np.errstate(divide="ignore", over="ignore"):
            end = largest * np.power(1 - self._straight_from, 1 / lmbda)
        return np.where(lmbda < 0, end, np.inf)

    def _adjusts_bias(self) -> bool:
        return self.bias_adjust

    def _inverse_mean(self, values: np.ndarray, variance: np.ndarray, rows: Panel) -> np.ndarray:
        """The median times `1 + variance * (1 - lmbda) / (2 * (1 + lmbda * values) ** 2)`."""
        lmbda, shift, *_ = self._row_states(rows)
        base = 1 + lmbda * values
        factor = 1 + variance * (1 - lmbda) / (2 * np.where(base <= 0, np.inf, base) ** 2)
        mean = (self._inverse(values, rows, rows) + shift) * np.maximum(factor, 0) - shift
        # The expansion explodes where the base nears zero. A mean lies below this high quantile.
        return np.fmin(mean, self._inverse(values + 2 * np.sqrt(variance), rows, rows))


def lower_tail(y: np.ndarray, lmbda: float) -> float:
    """Where the lower tail starts, for values without gaps that are not negative or all zero."""
    middle = len(y) // 2
    median = np.partition(y, middle)[middle]
    return float(_LOWER_TAIL * (median if median or lmbda > 0 else y[y > 0].min()))


def with_tails(y: np.ndarray, lmbda: float, lower: Any, upper: Any) -> np.ndarray:
    """The transform, continued along its tangents. A `lower` of zero has none, and mirrors it."""
    curved = np.minimum(np.maximum(y, np.where(lower > 0, lower, -upper)), upper)
    size = np.abs(curved)
    values = np.log(size) if lmbda == 0 else (np.copysign(size**lmbda, curved) - 1) / lmbda
    return values + (y - curved) * np.where(size > 0, size, 1.0) ** (lmbda - 1)


def inverse_with_tails(values: np.ndarray, lmbda: float, lower: Any, upper: Any) -> np.ndarray:
    """Undo `with_tails`. The mirror image is Bickel and Doksum's (1981), as in R's `BoxCox`."""
    if lmbda == 0:
        curved = np.minimum(np.maximum(values, np.log(lower)), np.log(upper))
        return np.exp(curved) * (1 + (values - curved))
    powers = 1 + lmbda * values
    ends = np.where(lower > 0, lower**lmbda, -(upper**lmbda)), upper**lmbda
    curved = np.minimum(np.maximum(powers, np.minimum(*ends)), np.maximum(*ends))
    y = np.copysign(np.abs(curved) ** (1 / lmbda), curved)
    return y * (1 + (powers - curved) / (lmbda * np.where(curved == 0, 1.0, curved)))


def _not_positive(value: float, which: str) -> str:
    kind = "Negative values in data" if value < 0 else "Zeros in data"
    return (
        f"{kind}: BoxCox needs positive values, but {which} is {value:g}. "
        "Set shift to a number that lifts every value above zero, or to 'auto'."
    )


def _minimize(loss: Any) -> float:
    from scipy.optimize import minimize_scalar

    return float(minimize_scalar(loss, bounds=_SEARCHED, method="bounded").x)


def _away_from_pole(lmbda: float, y: np.ndarray) -> float:
    """Raise a negative power until the pole of its inverse, `-1 / lmbda`, is far above `y`."""
    from scipy.optimize import brentq

    # In these units, the largest value is 1 and the pole is 0.
    relative = y / y.max()

    def shortfall(power: float) -> float:
        step = np.sqrt(np.mean(np.diff(relative**power) ** 2))
        return float(_POLE_DISTANCE * step - 1)

    if lmbda >= 0 or shortfall(lmbda) <= 0:
        return lmbda
    return float(brentq(shortfall, lmbda, 0.0))


def _guerrero(y: np.ndarray, group_size: int) -> float:
    groups = y[len(y) % group_size :].reshape(-1, group_size)
    groups = groups[(~np.isnan(groups)).sum(axis=1) >= 2]
    if len(groups) < 2:
        raise ValueError(
            f"Guerrero's method needs at least {2 * group_size} points, but the series has "
            f"{len(y)} sample(s). Give lmbda a number, or use lmbda='likelihood'."
        )
    level = np.nanmean(groups, axis=1)
    spread = np.nanstd(groups, axis=1, ddof=1)
    if not spread.any():
        return 1.0

    def variation(lmbda: float) -> float:
        ratio = spread / level ** (1 - lmbda)
        return ratio.std(ddof=1) / ratio.mean()

    return _minimize(variation)


def _most_likely(y: np.ndarray) -> float:
    from scipy.special import boxcox

    if np.ptp(y) == 0:
        return 1.0
    # Dividing by the geometric mean absorbs the Jacobian, which leaves the variance to minimise.
    scaled = y / np.exp(np.log(y).mean())
    return _minimize(lambda lmbda: boxcox(scaled, lmbda).var())
