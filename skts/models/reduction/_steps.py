"""Sort the steps of a user's Pipeline into what is computed once and what is run at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._features import FrameTransformer
from skts.core._params import check_params
from skts.core._target import TargetStep, TargetTransformer
from skts.features._leads import LeadFeatures
from skts.features._window_features import WindowFeatures, windows_of
from skts.features._windows import Window


@dataclass
class Steps:
    """`front` needs no predictions, so it runs once. `behind` sees the lags."""

    front: list[Any]
    behind: list[Any]
    regressor: Any
    deferred: list[Window]  # of the lag steps that lie in `behind` or in the regressor


def split_steps(
    estimator: Any, own_steps: list[WindowFeatures], has_past_covariates: bool
) -> Steps:
    """Split an unfitted estimator, in front of which the forecaster puts `own_steps`."""
    *given, regressor = (step for _, step in pipeline_steps(estimator))
    transformers = [*own_steps, *given]
    if isinstance(regressor, BaseForecaster):
        raise ValueError(
            f"{type(regressor).__name__} is a forecaster already, so use it directly. The "
            "estimator here must be a plain regressor, such as LGBMRegressor() or Ridge()."
        )
    front: list[Any] = []
    has_lags = False
    for number, step in enumerate(transformers):
        # The lags of past covariates join the table after the last step that adds windows.
        if has_past_covariates:
            has_lags |= not any(isinstance(s, WindowFeatures) for s in transformers[number:])
        if not isinstance(step, FrameTransformer) and (has_lags or lag_steps(step)):
            break
        maps_all = isinstance(step, TargetTransformer) and getattr(step, "columns", None) is None
        if maps_all and any(map(lag_steps, front[len(own_steps) :])):
            raise ValueError(
                f"{step!r} cannot transform the lags before it. Put it ahead of the lag steps to "
                "transform the covariates, or pass it as target_transformer."
            )
        front.append(step)
        has_lags |= bool(lag_steps(step))
    behind = transformers[len(front) :]
    for step in (*transformers, regressor):
        for _, part in parts(step):
            if isinstance(part, FrameTransformer):
                check_params(part)
            if _remembers_covariates(part) and not any(part is other for other in front):
                raise ValueError(
                    f"{part!r} needs whole series, but lies inside or behind a step that gets "
                    "one date at a time. Move it to the start of the Pipeline, or into a "
                    "Pipeline in front of the forecaster."
                )
    late = [part for step in (*behind, regressor) for _, part in lag_steps(step)]
    windows = {window.name: window for part in late for window in windows_of(part)}
    if any(window.group is not None for window in windows.values()):
        raise ValueError(
            "A step with groupby needs all series, but lies inside or behind a step that gets one "
            "date at a time. Move it to the start of the Pipeline, or pass it as `rolling`."
        )
    return Steps(front, behind, regressor, list(windows.values()))


def pipeline_steps(estimator: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The steps of a Pipeline and of those nested in it, each with its prefix for `set_params`."""
    if type(estimator) is not Pipeline:
        yield path, estimator
        return
    for name, step in estimator.steps:
        if step not in (None, "passthrough"):
            yield from pipeline_steps(step, f"{path}{name}__")


def final_step(estimator: Any, path: str = "") -> tuple[str, Any]:
    """The last of `pipeline_steps`."""
    return list(pipeline_steps(estimator, path))[-1]


def parts(estimator: Any) -> list[tuple[str, Any]]:
    """An estimator and all those inside it, each with its prefix for `set_params`."""
    params = estimator.get_params(deep=True) if hasattr(estimator, "get_params") else {}
    inner = [(f"{name}__", part) for name, part in params.items() if hasattr(part, "fit")]
    return [("", estimator), *inner]


def frozen_parts(estimator: Any) -> list[tuple[str, FrozenEstimator]]:
    """The parts, at any depth, that were fitted beforehand and stay as they are."""
    return [(path, part) for path, part in parts(estimator) if isinstance(part, FrozenEstimator)]


def lag_steps(estimator: Any) -> list[tuple[str, WindowFeatures]]:
    """The steps, at any depth, that read the target."""
    return [(path, part) for path, part in parts(estimator) if reads_target(part)]


def reads_target(step: Any) -> bool:
    """Whether a step adds lags or rolling statistics of the target."""
    return isinstance(step, WindowFeatures) and step.columns is None


def reads_covariates(step: Any) -> bool:
    """Whether a step adds lags or rolling statistics of covariates."""
    return isinstance(step, WindowFeatures) and step.columns is not None


def _remembers_covariates(step: Any) -> bool:
    if isinstance(step, TargetTransformer):
        return not TargetStep(step).is_rowwise
    return reads_covariates(step) or isinstance(step, LeadFeatures)
