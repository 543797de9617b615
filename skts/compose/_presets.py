"""Ready-made models, for a user who names one and sets nothing."""

from typing import Any

import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skts
from skts.core._axis import TimeAxis
from skts.core._errors import import_extra
from skts.core._timeline import Timeline
from skts.model_selection._default_metric import is_mostly_intermittent

REGRESSORS = ("lightgbm", "xgboost", "forest", "linear")
_CLASSES = {
    "ets": "AutoETS",
    "sarima": "AutoSARIMA",
    "theta": "Theta",
    "croston": "Croston",
    "additive": "AdditiveForecaster",
    "gam": "GAMForecaster",
    "naive": "Naive",
    "seasonal-naive": "SeasonalNaive",
    "drift": "Drift",
    "mean": "HistoricMean",
}
_WITH_AUTOMATIC_TRANSFORMER = ("ets", "sarima", "theta")
# Beyond this, the search among seasonal ARIMA models takes minutes for each series.
_LONGEST_SARIMA_SEASON = 24
_MOST_CONSECUTIVE_LAGS = 48
_MOST_HARMONICS = 10  # as Prophet gives a year


def usual_presets(timeline: Timeline, season_length: int | None) -> list[str]:
    """The presets that suit the data and fit in good time."""
    suits = {
        "sarima": (season_length or timeline.season_length) <= _LONGEST_SARIMA_SEASON,
        "additive": timeline.layout.axis.has_dates,
        "croston": is_mostly_intermittent(timeline),
    }
    keys = ("auto", "ets", "sarima", "theta", "croston", "additive", "lightgbm")
    return [key for key in keys if suits.get(key, True)]


def preset(
    key: str, axis: TimeAxis, horizon: int, season_length: int | None, n_jobs: int | None
) -> tuple[list[Any], Any]:
    """The feature steps and the forecaster that a name stands for."""
    steps = []
    if key in REGRESSORS:
        model = _recursive(_regressor(key, n_jobs or 1), season_length)
        if axis.has_dates and axis.season_lengths:
            steps.append(skts.CalendarFeatures(encoding="cyclic" if key == "linear" else "ordinal"))
    elif key == "auto":
        model = skts.AutoForecaster(horizon)
    else:
        model = getattr(skts, _CLASSES[key])()
    if key in _WITH_AUTOMATIC_TRANSFORMER:
        model.set_params(target_transformer="auto")
    settings = {"season_length": season_length, "n_jobs": n_jobs}
    accepted = model.get_params(deep=False)
    model.set_params(**{name: value for name, value in settings.items() if name in accepted})
    if season_length is not None and key == "additive":
        harmonics = min(season_length // 2, _MOST_HARMONICS)
        model.set_params(seasonalities={season_length: harmonics} if harmonics else None)
    return steps, model


def holiday_step(country: str, axis: TimeAxis) -> Any:
    """Public holidays and, where steps are shorter than a week, the days around them."""
    around = int(axis.days_per_step < 7)
    return skts.HolidayFeatures(country, before=around, after=around)


def _regressor(key: str, n_jobs: int) -> Any:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import Ridge

    if key == "lightgbm":
        from lightgbm import LGBMRegressor

        return LGBMRegressor(n_jobs=n_jobs, verbose=-1)
    if key == "xgboost":
        return import_extra("xgboost", "xgboost").XGBRegressor(n_jobs=n_jobs)
    return RandomForestRegressor(n_jobs=n_jobs) if key == "forest" else Ridge()


def _recursive(regressor: Any, season_length: int | None) -> Any:
    lags = None
    if season_length is not None:
        longest = min(max(season_length, 3), _MOST_CONSECUTIVE_LAGS)
        lags = sorted({*range(1, longest + 1), season_length})
    return skts.RecursiveForecaster(regressor, lags, rolling="auto", target_transformer="auto")


def blind_to(columns: list[str], model: Any) -> Any:
    """The model behind a step that drops some columns, to share a comparison's data."""
    return make_pipeline(FunctionTransformer(_drop, kw_args={"columns": columns}), model)


def _drop(X: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return X.drop(columns=columns, errors="ignore")
