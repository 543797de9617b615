"""Frozen estimators in a backtest: `fit` leaves them as they are, with all that they have seen."""

import copy
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from skts.core._base import BaseForecaster
from skts.core._errors import first_few, warn_fallback
from skts.core._features import DateFeatures
from skts.core._introspection import layout_of, skts_parts
from skts.core._layout import Layout
from skts.core._timeline import Timeline
from skts.core._updating import update
from skts.model_selection._nested import nested_estimators
from skts.model_selection._split import Window


def check_frozen(model: Any, timeline: Timeline, windows: list[Window]) -> None:
    """Refuse a frozen part that has seen the test period, and warn of one that may have."""
    frozen = [
        part.estimator
        for part in nested_estimators(model, opaque=FrozenEstimator)
        if isinstance(part, FrozenEstimator) and not isinstance(part.estimator, DateFeatures)
    ]
    for estimator in frozen:
        name = type(estimator).__name__
        layouts = list(filter(None, map(layout_of, skts_parts(estimator))))
        if not layouts:
            warn_fallback(
                f"The frozen {name} is not fitted again for each window. If it was trained on the "
                "test period, the backtest's errors are too small."
            )
        for layout in layouts:
            _check_cutoff(name, layout, timeline, windows)
        if _has_forecaster(estimator) and not isinstance(model, FrozenEstimator):
            raise ValueError(
                f"The frozen {name} inside {type(model).__name__} would keep its own cutoff in "
                "every window. Remove FrozenEstimator, or freeze the whole model."
            )


def refuse_frozen_forecaster(member: Any) -> None:
    """A wrapper learns from its member's forecasts of the past, which a frozen one cannot make."""
    for part in nested_estimators(member, opaque=FrozenEstimator):
        if isinstance(part, FrozenEstimator) and _has_forecaster(part.estimator):
            raise ValueError(
                f"The frozen {type(part.estimator).__name__} cannot forecast from earlier cutoffs, "
                "so its errors cannot be measured. Remove FrozenEstimator."
            )


def thawed(model: Any, X: Any, y: Any) -> Any:
    """For a frozen forecaster, a copy that keeps its parameters and has seen X and y; else None."""
    if not (isinstance(model, FrozenEstimator) and _has_forecaster(model.estimator)):
        return None
    return update(copy.deepcopy(model.estimator), X, y)


def _has_forecaster(model: Any) -> bool:
    return any(isinstance(part, BaseForecaster) for part in nested_estimators(model))


def _check_cutoff(name: str, layout: Layout, timeline: Timeline, windows: list[Window]) -> None:
    if not (layout.has_time and timeline.layout.has_time):
        raise ValueError(
            f"Rows without time do not show whether the frozen {name} has seen the test period. "
            "Index the data by time, or remove FrozenEstimator."
        )
    seen_until = layout.axis.to_times(layout.last.max(keepdims=True))
    earliest = np.min([window.cutoffs[timeline.ids[window.test]].min() for window in windows])
    if timeline.floor(seen_until)[0] > earliest:
        raise ValueError(
            f"The frozen {name} was fitted on data up to {first_few(seen_until)}, but the backtest "
            f"forecasts from {first_few(timeline.times(np.array([earliest])))}, so it has seen "
            "the answers. Remove FrozenEstimator, or test on later data."
        )
