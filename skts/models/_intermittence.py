"""When data as a whole is treated as intermittent demand: in metrics, candidates and settings."""

import numpy as np


def are_mostly_intermittent(is_intermittent: np.ndarray) -> bool:
    """Whether over half of the series, or of the rows, that these flags stand for are."""
    return bool(np.mean(is_intermittent) > 0.5)
