"""Applying the command's flags to the model that --model names."""

from argparse import Namespace
from typing import Any

from sklearn.pipeline import make_pipeline

import skts
from skts.cli._console import Console
from skts.cli._data import Data
from skts.cli._values import MODELS
from skts.compose._presets import REGRESSORS, blind_to, holiday_step, preset
from skts.core._introspection import last_estimator, uses_covariates
from skts.core._target_chain import listed_transformers
from skts.io._options import quoted


def build(key: str, options: Namespace, data: Data) -> Any:
    axis = data.timeline.layout.axis
    is_forecast = options.command == "forecast"
    # Elsewhere the fits of a backtest are what runs side by side.
    n_jobs = options.n_jobs if is_forecast else None
    steps, model = preset(key, axis, getattr(options, "horizon", 1), options.season_length, n_jobs)
    if key == "auto" and is_forecast:
        model.set_params(time_budget=options.time_budget)
    if data.past_covariates and _takes(model, "past_covariates"):
        model.set_params(past_covariates=data.past_covariates)
    if getattr(options, "new_series", None) is not None:
        if _takes(model, "new_series"):
            model.set_params(new_series=options.new_series)
        elif options.new_series == "pool" and options.command != "compare":
            raise ValueError(
                f"{MODELS[key]} learns each series apart, so it cannot pool new ones. Set --model "
                f"to one of auto, {', '.join(REGRESSORS)}."
            )
    if getattr(options, "non_negative", False):
        own = listed_transformers(model.target_transformer)
        model.set_params(target_transformer=[skts.Clipper(), *own])
    if (country := getattr(options, "country", None)) is not None:
        if not axis.has_dates:
            raise ValueError("--country needs dates, but the file only counts steps.")
        skts.HolidayFeatures(country).fit(data.X[[]])  # an unknown country fails before any fit
        steps.insert(0, holiday_step(country, axis))
    return make_pipeline(*steps, model) if steps and uses_covariates(model) else model


def unusable_columns(model: Any, data: Data) -> list[str]:
    """The past covariates, if the model would take them for known in advance."""
    return [] if _takes(model, "past_covariates") else data.past_covariates


def for_comparison(model: Any, data: Data) -> Any:
    """All models of a comparison get the same columns, so some must be kept from looking."""
    hidden = unusable_columns(model, data)
    return blind_to(hidden, model) if hidden and uses_covariates(model) else model


def warn_of_ignored(
    models: dict[str, Any], options: Namespace, data: Data, console: Console
) -> None:
    """Say which models, by their keys, will not use what the user gave them."""
    ignoring: dict[str, list[str]] = {}
    for key, model in models.items():
        if uses_covariates(model):
            past = unusable_columns(model, data)
            ignored = [f"the past covariates {quoted(past)}"] if past else []
        else:
            ignored = ["holidays"] if getattr(options, "country", None) else []
            ignored += [f"the covariates {quoted(list(data.X))}"] if data.X.shape[1] else []
        if ignored:
            ignoring.setdefault(" or ".join(ignored), []).append(MODELS[key])
    for ignored_inputs, names in ignoring.items():
        verb = "ignores" if len(names) == 1 else "ignore"
        console.warn(f"{', '.join(names)} cannot use {ignored_inputs}, and {verb} them.")


def _takes(model: Any, parameter: str) -> bool:
    return parameter in last_estimator(model).get_params(deep=False)
