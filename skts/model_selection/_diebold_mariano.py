"""The Diebold-Mariano test of equal forecast accuracy."""

import numpy as np


def diebold_mariano(loss_difference: np.ndarray, n_overlaps: int = 0) -> float:
    """Return the two-sided p-value that consecutive differences in loss have mean zero.

    Each difference may be correlated with the ``n_overlaps`` that follow it. The statistic has
    the small-sample correction of Harvey, Leybourne and Newbold (1997). With too few differences
    to estimate their variance, the answer is NaN.

    The statistic is `mean / sqrt(variance / n)`, where the variance adds up the autocovariances
    over those lags. It is compared with Student's t at n - 1 degrees of freedom.
    """
    from scipy.special import stdtr

    n = len(loss_difference)
    span = n_overlaps + 1
    if n <= span:
        return np.nan
    mean = loss_difference.mean()
    centred = loss_difference - mean
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(span)]) / n
    variance = covariances[0] + 2 * covariances[1:].sum()
    if variance <= 0:
        # Bartlett's weights keep the estimate from going negative.
        variance = covariances[0] + 2 * covariances[1:] @ (1 - np.arange(1, span) / span)
    if variance <= 0:
        return 1.0 if mean == 0 else 0.0
    correction = (n + 1 - 2 * span + span * (span - 1) / n) / n
    return float(2 * stdtr(n - 1, -abs(mean) * np.sqrt(correction * n / variance)))
