"""Warn where the training data shows that a regressor will fail on the target as it is given."""

from typing import Any

import numpy as np

from skts.core._covariate_checks import ADVICE, unreported
from skts.core._panel import Panel
from skts.core._warnings import warn
from skts.models.reduction._traits import is_piecewise_constant, needs_own_units

# A regressor's errors on the largest series are a few percent of its size, and so at this ratio
# about as large as the small series themselves.
_SIZE_RATIO = 50
# The means of six parts of a series fall into order by chance once in 360 times.
_N_PARTS = 6
_FEWEST_IN_PART = 3
# A trend counts once it has moved a series by this many standard deviations of the rest.
_TREND_DEVIATIONS = 2
_MOST_SERIES_CHECKED = 100


def warn_of_unfit_target(history: Panel, regressor: Any) -> None:
    """`history` holds the target as the regressor gets it."""
    causes = []
    if (ratio := _size_ratio(history)) >= _SIZE_RATIO:
        causes.append(
            f"The largest series is {ratio:,.0f} times the size of a quarter of the others, so one "
            "regressor will forecast the small ones poorly."
        )
    fix = 'Set target_transformer="auto"'
    if is_piecewise_constant(regressor) and _trending_share(history) >= 0.5:
        causes.append("The target has a trend, which trees cannot follow past the values they saw.")
        if needs_own_units(regressor):
            fix += ", and give the regressor a squared or absolute loss"
    if causes and unreported(ADVICE, ["y"]):
        warn(f"{' '.join(causes)} {fix}.", UserWarning)


def _size_ratio(history: Panel) -> float:
    """The mean absolute value of the largest series, over the lower quartile of those above 0."""
    sizes = history.mean(np.abs(history.y))
    sizes = sizes[sizes > 0]
    return float(sizes.max() / np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0


def _trending_share(history: Panel) -> float:
    stride = history.n_series // _MOST_SERIES_CHECKED + 1
    starts = history.first_values()[::stride]
    stops = history.offsets[1:][::stride]
    series = [history.y[start:stop] for start, stop in zip(starts, stops, strict=True)]
    return float(np.mean([_has_trend(y, history.season_length) for y in series]))


def _has_trend(y: np.ndarray, season_length: int) -> bool:
    """Whether the means of its parts, which are whole seasons if they can be, go one way."""
    size = len(y) // _N_PARTS
    if size >= season_length:
        size -= size % season_length
    if size < _FEWEST_IN_PART:
        return False
    parts = y[-size * _N_PARTS :].reshape(_N_PARTS, size)
    if np.isnan(parts).all(axis=1).any():
        return False
    changes = np.diff(np.nanmean(parts, axis=1))
    is_one_way = (changes > 0).all() or (changes < 0).all()
    spread = np.nanstd(parts, axis=1).mean()
    return bool(is_one_way and abs(changes.sum()) > _TREND_DEVIATIONS * spread)
