"""The models that --model names."""

from argparse import Namespace
from typing import Any

from sklearn.pipeline import make_pipeline

import skts
from skts.cli._console import Console
from skts.cli._data import Data
from skts.cli._parser import MODELS
from skts.core._errors import import_extra
from skts.report._trial import is_intermittent

_REGRESSORS = ("lightgbm", "xgboost", "forest", "linear")
_LONGEST_SARIMA_SEASON = 24


def usual_models(data: Data, season_length: int | None) -> list[str]:
    """What `compare` tries by default: those that suit the data and fit in good time."""
    season = season_length or data.timeline.season_length
    suits = {
        "sarima": season <= _LONGEST_SARIMA_SEASON,
        "additive": data.timeline.layout.axis.has_dates,
        "croston": is_intermittent(data.timeline),
    }
    names = ("auto", "ets", "sarima", "theta", "croston", "additive", "lightgbm")
    return [name for name in names if suits.get(name, True)]


def build(key: str, options: Namespace, data: Data, console: Console) -> Any:
    axis, season = data.timeline.layout.axis, options.season_length
    # Elsewhere the fits of a backtest are what runs side by side.
    n_jobs = options.n_jobs if options.command == "forecast" else None
    steps = []
    if key in _REGRESSORS:
        model = _recursive(key, season or axis.season_length, season is not None, n_jobs or 1)
        if axis.has_dates and axis.season_lengths:
            steps.append(skts.CalendarFeatures(encoding="cyclic" if key == "linear" else "ordinal"))
    elif key == "auto":
        budget = options.time_budget if options.command == "forecast" else None
        model = skts.AutoForecaster(getattr(options, "horizon", 1), time_budget=budget)
    else:
        model = getattr(skts, MODELS[key])()
    settings = {"season_length": season, "n_jobs": n_jobs}
    model.set_params(**{k: v for k, v in settings.items() if k in model.get_params(deep=False)})
    if season is not None and key == "additive":
        model.set_params(seasonalities={season: min(season // 2, 10)} if season > 1 else None)
    if getattr(options, "non_negative", False):
        model.set_params(target_transformer=[skts.Clipper(), *(model.target_transformer or [])])
    country = getattr(options, "country", None)
    if country is not None:
        steps.insert(0, _holidays(country, data))
    if not model._uses_covariates:
        ignored = ["holidays"] * (country is not None) + ["other columns"] * bool(data.X.shape[1])
        if ignored and options.command != "compare":
            console.warn(f"{MODELS[key]} cannot use {' or '.join(ignored)}, and ignores them.")
        return model
    return make_pipeline(*steps, model) if steps else model


def _holidays(country: str, data: Data) -> Any:
    axis = data.timeline.layout.axis
    if not axis.has_dates:
        raise ValueError("--country needs dates, but the file only counts steps.")
    around = int(axis.days_per_step < 7)
    holidays = skts.HolidayFeatures(country, before=around, after=around)
    skts.HolidayFeatures(country).fit(data.X[[]])  # an unknown country fails before any long fit
    return holidays


def _recursive(key: str, season: int, is_given: bool, n_jobs: int) -> Any:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import Ridge

    if key == "lightgbm":
        from lightgbm import LGBMRegressor

        regressor = LGBMRegressor(n_jobs=n_jobs, verbose=-1)
    elif key == "xgboost":
        regressor = import_extra("xgboost", "xgboost").XGBRegressor(n_jobs=n_jobs)
    elif key == "forest":
        regressor = RandomForestRegressor(n_jobs=n_jobs)
    else:
        regressor = Ridge()
    lags = sorted({*range(1, min(max(season, 3), 48) + 1), season}) if is_given else None
    # Trees cannot follow a trend past the values they have seen; changes they can.
    transformers = [skts.Differencer(season), skts.SeriesScaler()]
    return skts.RecursiveForecaster(regressor, lags, target_transformer=transformers)
