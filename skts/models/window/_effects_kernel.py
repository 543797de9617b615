"""The normal equations of each series' regression of changes on changes."""

import numpy as np

from skts.core._jit import LEAN, kernel


@kernel(nogil=True, **LEAN)
def normal_equations(
    y: np.ndarray,
    X: np.ndarray,
    offsets: np.ndarray,
    lag: int,
    multiplicative: np.ndarray,
    slopes: np.ndarray,
    carried: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One step of iteratively reweighted least squares from `slopes`, for each series.

    Values are paired with those `lag` steps earlier, which removes the level and the season. With
    multiplicative effects, the later value's share of a pair follows a logistic regression on the
    change in X, as it does exactly for Poisson counts; zeros are thus no obstacle. `carried` is the
    errors' autocorrelation, which is filtered out (Cochrane and Orcutt, 1949).

    Returns X'X, X'y, the error variance and the autocorrelation that `slopes` leave.
    """
    n_series = len(offsets) - 1
    n_columns = X.shape[1]
    grams = np.zeros((n_series, n_columns, n_columns))
    moments = np.zeros((n_series, n_columns))
    variances = np.zeros(n_series)
    correlations = np.zeros(n_series)
    change = np.zeros(n_columns)
    previous = np.zeros(n_columns)
    filtered = np.zeros(n_columns)
    for i in range(n_series):
        gram = grams[i]
        variances[i] = np.inf
        squares = products = raw_squares = previous_error = 0.0
        count = 0
        for j in range(n_columns):
            previous[j] = 0.0
        for t in range(offsets[i] + lag, offsets[i + 1]):
            total = y[t] + y[t - lag]
            if np.isnan(total) or (multiplicative[i] and total <= 0):
                for j in range(n_columns):
                    previous[j] = 0.0
                previous_error = 0.0
                continue
            effect = 0.0
            for j in range(n_columns):
                difference = X[t, j] - X[t - lag, j]
                change[j] = 0.0 if np.isnan(difference) else difference
                effect += change[j] * slopes[i, j]
            weight = 1.0
            error = y[t] - y[t - lag] - effect
            if multiplicative[i]:
                expected = min(max(1 / (1 + np.exp(-effect)), 0.02), 0.98)
                spread = expected * (1 - expected)
                weight = np.sqrt(total * spread)
                error = weight * (min(max(y[t] / total, 0.0), 1.0) - expected) / spread
            innovation = error - carried[i] * previous_error
            response = innovation
            for j in range(n_columns):
                filtered[j] = weight * change[j] - carried[i] * previous[j]
                previous[j] = weight * change[j]
                response += filtered[j] * slopes[i, j]
            for j in range(n_columns):
                if filtered[j] != 0:
                    moments[i, j] += filtered[j] * response
                    for k in range(n_columns):
                        gram[j, k] += filtered[j] * filtered[k]
            squares += innovation * innovation
            raw_squares += error * error
            products += error * previous_error
            previous_error = error
            count += 1
        if count > 5 and raw_squares > 0:
            n_moving = 0
            trace = 0.0
            for j in range(n_columns):
                n_moving += gram[j, j] > 0
                trace += gram[j, j]
            # Each column that moves uses up a degree of freedom.
            spare = max(count - n_moving / 2, count / 4)
            variances[i] = max(max(squares / spare, 1e-10 * trace / count), 1e-300)
            correlations[i] = min(max(products / raw_squares, 0.0), 0.95)
    return grams, moments, variances, correlations
