"""How much each covariate moves a model's predictions, for scikit-learn's selectors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skts.core._panel import Panel

# This many rows give the size of an effect to about 1%.
_MOST_ROWS = 10_000
# Of a large panel, as many series are drawn as leave each about this many rows.
_ROWS_PER_SERIES = 50


def effect_sizes(
    predict: Callable[[Panel], np.ndarray], training: Panel, reach: int
) -> dict[str, float]:
    """For each covariate, how far the predictions move when its values are shuffled.

    The size is the root mean square of the change, over the root of 2. For a linear model that is
    the size of the coefficient times the standard deviation of the covariate. `predict` gives a
    value for each row of a history that has `reach` rows before it.
    """
    rng = np.random.default_rng(0)
    sample = _latest_rows(training, reach, rng)
    given = np.flatnonzero(sample.given)
    shuffled = np.arange(len(sample))
    shuffled[given] = rng.permutation(given)
    usual = predict(sample)
    sizes = {}
    for name, column in sample.X.items():
        X = sample.X.assign(**{name: column.array.take(shuffled)})
        change = predict(replace(sample, X=X)) - usual
        sizes[name] = float(np.sqrt(np.nanmean(change**2) / 2))
    return sizes


def _latest_rows(training: Panel, reach: int, rng: np.random.Generator) -> Panel:
    """About `_MOST_ROWS` rows that can be predicted, from the ends of some series."""
    stops = training.last_values() + 1
    usable = np.flatnonzero(stops - training.first_values() > reach)
    series = np.sort(rng.permutation(usable)[: _MOST_ROWS // _ROWS_PER_SERIES])
    length = reach + _MOST_ROWS // len(series)
    starts = np.maximum(stops[series] - length, training.offsets[series])
    return training.windows(series, starts, stops[series])
