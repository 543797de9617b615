"""Whether a model beats a baseline."""

from typing import Literal

import numpy as np

Outcome = Literal["better", "level", "worse", "untested"]

# A difference under 1% of the baseline's error is a tie: moving the test windows by a step
# usually changes a score by more than that.
TIE = 0.01
_SIGNIFICANCE = 0.05  # by convention
# Fewer windows say too little about how much the difference between two models varies.
_FEWEST_WINDOWS = 4


def skill_score(loss: float, baseline_loss: float) -> float:
    """The share of the baseline's loss that a model removes: 1 - loss / baseline_loss.

    Against a perfect baseline it is 0 for another perfect model, and otherwise minus infinity.
    """
    if loss == baseline_loss:
        return 0.0
    with np.errstate(divide="ignore"):
        return float(np.float64(baseline_loss - loss) / abs(baseline_loss))


def outcome_of(skill: float) -> Outcome:
    """How a model with this skill score stands against the baseline."""
    if np.isnan(skill):
        return "untested"
    if abs(skill) < TIE:
        return "level"
    return "better" if skill > 0 else "worse"


def is_significant(p_value: float, n_windows: int) -> bool | None:
    """Whether a difference is unlikely to be chance; None where the windows are too few to say."""
    if np.isnan(p_value) or n_windows < _FEWEST_WINDOWS:
        return None
    return bool(p_value < _SIGNIFICANCE)
