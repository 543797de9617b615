"""What lets the trials of a search share work: binned data, and one fit for many sizes."""

# ruff: noqa: SLF001
# A handle on the forecaster's own state: as methods, these functions would be public.

import copy
from dataclasses import replace
from typing import Any

from skts.models.reduction._base import ReductionForecaster, Training
from skts.models.reduction._binned_data import replace_booster, shared_training_data
from skts.models.reduction._boosters import ROUNDS, booster_library, stops_early
from skts.models.reduction._learner import Learner

__all__ = ["shared_training_data", "with_fewer_rounds"]


def with_fewer_rounds(forecaster: Any, n_rounds: int) -> Any | None:
    """The fitted forecaster that `n_estimators=n_rounds` would have given; None if that is unknown.

    It is known for LightGBM's plain gradient boosting, where a round never changes earlier trees.
    The copy's own `estimator` parameter stays as it was.
    """
    if not isinstance(forecaster, ReductionForecaster):
        return None
    if not all(_can_shorten(learner.regressor, n_rounds) for learner in forecaster._learners):
        return None
    shorter = copy.copy(forecaster)
    shorter._learners = [_shortened(learner, n_rounds) for learner in forecaster._learners]
    shorter._training = Training(forecaster._training.panel)
    return shorter


def _can_shorten(regressor: Any, n_rounds: int) -> bool:
    if booster_library(regressor) != "lightgbm" or stops_early(regressor):
        return False
    params = regressor.get_params()
    has_alias = any(
        name in params for name in [*ROUNDS["lightgbm"].split()[1:], "boosting", "boost"]
    )
    is_plain = params["boosting_type"] in ("gbdt", "goss") and not has_alias
    return is_plain and n_rounds <= params["n_estimators"]


def _shortened(learner: Learner, n_rounds: int) -> Learner:
    import lightgbm

    regressor = copy.copy(learner.regressor)
    text = regressor.booster_.model_to_string(num_iteration=n_rounds)
    replace_booster(regressor, lightgbm.Booster(model_str=text))
    regressor.n_estimators = n_rounds
    return replace(learner, regressor=regressor)
