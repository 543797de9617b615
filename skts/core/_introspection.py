"""What a model is made of and what it can do, seen through Pipelines and searches."""

from collections.abc import Iterator
from typing import Any

from sklearn import get_config
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skts.core._base import BaseForecaster
from skts.core._covariates import as_names
from skts.core._errors import warn_fallback
from skts.core._features import FrameTransformer, TransformerHandle
from skts.core._handle import ForecasterHandle
from skts.core._layout import Layout


def check_fitted(model: Any) -> None:
    """`check_is_fitted`, but an estimator that inherits nothing is taken at its word."""
    final = last_estimator(model)
    if hasattr(final, "__sklearn_tags__") or not hasattr(final, "fit"):
        check_is_fitted(model)


def is_skipped(step: Any) -> bool:
    """Whether a Pipeline step is a placeholder."""
    return step is None or isinstance(step, str)


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """The transformers in front of a fitted model's last estimator, and that estimator."""
    check_fitted(model)
    steps: list[Any] = []
    while not isinstance(model, BaseForecaster):
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if not is_skipped(step)]
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            break
    return steps, model


def last_estimator(model: Any) -> Any:
    """The estimator at the end of Pipelines and searches, fitted or not."""
    if isinstance(model, Pipeline):
        return last_estimator(model.steps[-1][1])
    if _is_search(model):
        return last_estimator(getattr(model, "best_estimator_", model.estimator))
    return model


def _is_search(model: Any) -> bool:
    if isinstance(model, BaseForecaster | FrozenEstimator):
        return False
    return hasattr(model, "cv") and hasattr(model, "estimator")


def children(model: Any) -> list[Any]:
    """The fitted estimators directly inside one of scikit-learn's compositions."""
    if isinstance(model, BaseForecaster | FrameTransformer):
        return []
    if isinstance(model, FrozenEstimator):
        return [model.estimator]
    if isinstance(model, Pipeline):
        return [step for _, step in model.steps]
    if isinstance(model, ColumnTransformer):
        return [transformer for _, transformer, _ in model.transformers_]
    if isinstance(model, FeatureUnion):
        return [transformer for _, transformer in model.transformer_list]
    if isinstance(model, VotingRegressor):
        return list(model.estimators_)
    if isinstance(model, TransformedTargetRegressor):
        return [model.regressor_]
    return [model.best_estimator_] if hasattr(model, "best_estimator_") else []


def skts_parts(model: Any) -> Iterator[Any]:
    """The fitted skts estimators inside a scikit-learn model, in the order data reaches them."""
    if isinstance(model, BaseForecaster | FrameTransformer) and hasattr(model, "_layout"):
        yield model
    for child in children(model):
        yield from skts_parts(child)


def supervised_selectors(step: Any) -> Iterator[Any]:
    """The parts of a fitted Pipeline step that chose their columns by looking at the target."""
    if isinstance(step, FrozenEstimator):  # it was fitted on other data
        return
    if hasattr(step, "get_support"):
        # Univariate selectors have a score_func, and the others wrap an estimator.
        is_supervised = hasattr(step, "score_func") or hasattr(step, "estimator")
        if is_supervised and not getattr(step, "prefit", False):
            yield step
    for child in children(step):
        yield from supervised_selectors(child)


def layout_of(model: Any) -> Layout | None:
    """The layout of the first skts estimator in a fitted model; None if it holds none."""
    first = next(skts_parts(model), None)
    if isinstance(first, BaseForecaster):
        return ForecasterHandle(first).layout
    return None if first is None else TransformerHandle(first).layout


def gives(model: Any, method: str) -> bool:
    """Whether the skts function "predict_quantiles", "simulate" or "update" reaches a method."""
    final = last_estimator(model)
    if method == "predict_quantiles" and hasattr(final, "simulate"):
        return True
    return callable(getattr(final, method, None))


def furthest_step(model: Any) -> float:
    """How many steps after a series' last known value a model can forecast, if those are late."""
    final = last_estimator(model)
    return (
        ForecasterHandle(final).furthest_step if isinstance(final, BaseForecaster) else float("inf")
    )


def uses_covariates(model: Any) -> bool:
    """False only for a forecaster that ignores the columns of X."""
    return not isinstance(model, BaseForecaster) or ForecasterHandle(model).uses_covariates


def allows_missing_covariates(model: Any) -> bool:
    """Whether a model, fitted or not, may be handed NaN in a covariate."""
    if isinstance(model, BaseForecaster):
        handle = ForecasterHandle(model)
        return not handle.uses_covariates or handle.allows_missing_covariates
    if isinstance(model, Pipeline):
        steps = [step for _, step in model.steps[:-1] if not is_skipped(step)]
        # Another library's step may fill the cells in. If not, it or the next step will object.
        may_fill = not all(isinstance(step, FrameTransformer) for step in steps)
        return may_fill or allows_missing_covariates(model.steps[-1][1])
    if _is_search(model):
        return allows_missing_covariates(model.estimator)
    return hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.allow_nan


def takes_unseen_series(model: Any) -> bool:
    """Whether a model, fitted or not, ends in a forecaster that takes series without a history."""
    final = last_estimator(model)
    return isinstance(final, BaseForecaster) and ForecasterHandle(final).takes_unseen_series


def chosen_steps(model: Any) -> list[int] | None:
    """The only steps ahead that a model, fitted or not, forecasts; None for all."""
    final = last_estimator(model)
    return final._chosen_steps() if isinstance(final, BaseForecaster) else None  # noqa: SLF001


def longest_lead(model: Any) -> int:
    """At most how many steps after a row the parts of a model, fitted or not, read."""
    if isinstance(model, FrameTransformer):
        return TransformerHandle(model).longest_lead
    if isinstance(model, list | tuple):
        return sum(map(longest_lead, model))
    if isinstance(model, type) or not hasattr(model, "fit"):
        return 0
    # This runs in every forecast, and a booster's get_params takes as long as a small one.
    attributes = getattr(model, "__dict__", {})
    if "best_estimator_" in attributes:
        return longest_lead(attributes["best_estimator_"])
    return sum(longest_lead(value) for name, value in attributes.items() if name.strip("_") == name)


def declared_past_covariates(model: Any) -> list[str]:
    """The names in the `past_covariates` parameter of any model, or of the models inside it."""
    names = as_names(getattr(model, "past_covariates", None))
    params = model.get_params() if hasattr(model, "get_params") else {}
    for key, value in params.items():
        if key.endswith("__past_covariates"):
            names += as_names(value)
    return list(dict.fromkeys(names))


def past_only_covariates(model: Any) -> list[str]:
    """The input columns whose future a fitted model does not need, or checks for itself."""
    if isinstance(model, BaseForecaster):
        return ForecasterHandle(model).optional_covariates
    if model is None:
        return []
    steps, final = unwrap(model)
    if isinstance(final, BaseForecaster):
        optional = ForecasterHandle(final).optional_covariates
    else:
        optional = declared_past_covariates(final)
    return inputs_behind(steps, optional)


def inputs_behind(steps: list[Any], optional: list[str]) -> list[str]:
    """The inputs of a Pipeline's steps that are dropped, or that feed only these outputs."""
    for step in reversed(steps):
        optional = _optional_inputs(step, optional)
    return optional


def _optional_inputs(step: Any, optional_outputs: list[str]) -> list[str]:
    """The inputs of a transformer that feed only outputs whose future is not needed."""
    if isinstance(step, FrameTransformer):
        handle = TransformerHandle(step)
        optional = {*optional_outputs, *handle.dropped}
        return [name for name in handle.layout.covariates.names if name in optional]
    # Transformers inside a composition drop the columns that they take lags of.
    parts = [part for part in skts_parts(step) if isinstance(part, FrameTransformer)]
    dropped = [name for part in parts for name in TransformerHandle(part).dropped]
    if not optional_outputs or not hasattr(step, "feature_names_in_"):
        return [*dropped, *optional_outputs]
    inputs = list(step.feature_names_in_)
    try:
        outputs = list(step.get_feature_names_out())
    except AttributeError:  # a step that cannot name its outputs is taken to keep their names
        outputs = inputs
    if not set(optional_outputs) <= set(outputs):  # an array's columns are known by position
        optional_outputs = [name for i, name in enumerate(outputs) if f"x{i}" in optional_outputs]
    fed = {source_column(name, inputs) for name in optional_outputs}
    needed = {source_column(name, inputs) for name in outputs if name not in optional_outputs}
    return [name for name in inputs if name in fed - needed or name in dropped]


def source_column(output: str, inputs: list[str]) -> str | None:
    """The input that scikit-learn's names point to: "visits" for "scale__visits" or "visits_7"."""
    if output in inputs:
        return output
    name = output.rpartition("__")[2]
    sources = [column for column in inputs if name == column or name.startswith(f"{column}_")]
    return max(sources, key=len, default=None)


def weight_arguments(model: Any, weights: Any) -> dict[str, Any]:
    """The keyword arguments that give `weights` to the `fit` of a model.

    They are empty for a model that declines weights by metadata routing, and, with a warning, for
    one that takes none.
    """
    if weights is None:
        return {}
    final = last_estimator(model)
    routes = get_config()["enable_metadata_routing"]
    if routes and get_routing_for_object(model).consumes("fit", ["sample_weight"]):
        return {"sample_weight": weights}
    if not _takes_weights(final):
        warn_fallback(f"{type(final).__name__} takes no sample_weight, so it is fitted without.")
        return {}
    if not routes:
        return {_weight_keyword(model): weights}
    requests = getattr(getattr(get_routing_for_object(final), "fit", None), "requests", {})
    return {} if requests.get("sample_weight") is False else {"sample_weight": weights}


def _takes_weights(model: Any) -> bool:
    # scikit-learn's compositions take them among **fit_params, and pass them on.
    passes_on = any(has_fit_parameter(model, name) for name in ("fit_params", "params", "kwargs"))
    return passes_on or has_fit_parameter(model, "sample_weight")


def _weight_keyword(model: Any) -> str:
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if _is_search(model) and not has_fit_parameter(model, "sample_weight"):
        return _weight_keyword(model.estimator)
    return "sample_weight"
