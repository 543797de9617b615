"""A forecast distribution as a table of quantiles at fixed levels."""

import numpy as np

# The levels that are learned. Others are read off a line through their neighbours.
LEVELS = (0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98)
# Forecast errors have heavier tails than the normal law. Student's t with four degrees of freedom
# is typical of them, and its mean absolute value is 1.
_DEGREES_OF_FREEDOM = 4


def student_scores(levels: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """The quantiles of Student's t with four degrees of freedom (Shaw, 2006, equation 21)."""
    levels = np.clip(levels, 1e-12, 1 - 1e-12)
    root = np.sqrt(_DEGREES_OF_FREEDOM * levels * (1 - levels))
    ratio = np.cos(np.arccos(root) / 3) / root
    return np.sign(levels - 0.5) * 2 * np.sqrt(np.maximum(ratio - 1, 0))


def interpolate(table: np.ndarray, levels: tuple[float, ...], wanted: np.ndarray) -> np.ndarray:
    """Quantiles at the `wanted` levels, which have one row, or one for each row of the table.

    They are linear in Student's scores, so the tails beyond the table are those of his law.
    """
    knots = student_scores(levels)
    scores = student_scores(np.atleast_2d(wanted))
    upper = np.clip(np.searchsorted(knots, scores), 1, len(knots) - 1)
    share = (scores - knots[upper - 1]) / (knots[upper] - knots[upper - 1])
    low = np.take_along_axis(table, upper - 1, axis=1)
    return low + share * (np.take_along_axis(table, upper, axis=1) - low)


def mean_of(table: np.ndarray) -> np.ndarray:
    """The mean of each row's distribution, by the trapezoid rule over `LEVELS`, with flat tails."""
    levels = np.array(LEVELS)
    edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
    return table @ np.diff(edges)
