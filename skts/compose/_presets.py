"""Ready-made models, for a user who names one and sets nothing."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skts
from skts.core._axis import TimeAxis
from skts.core._errors import import_extra
from skts.core._timeline import Timeline
from skts.model_selection._default_comparison import is_mostly_intermittent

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
        model = _recursive(_regressor(key, n_jobs or 1), axis, season_length)
        if axis.has_dates and axis.season_lengths:
            steps.append(skts.CalendarFeatures(encoding="cyclic" if key == "linear" else "ordinal"))
    elif key == "auto":
        model = skts.AutoForecaster(horizon)
    else:
        model = getattr(skts, _CLASSES[key])()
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


def _recursive(regressor: Any, axis: TimeAxis, season_length: int | None) -> Any:
    lags = None
    if season_length is not None:
        longest = min(max(season_length, 3), _MOST_CONSECUTIVE_LAGS)
        lags = sorted({*range(1, longest + 1), season_length})
    # Trees cannot follow a trend past the values they have seen; changes they can.
    transformers = [skts.Differencer(season_length or axis.season_length), skts.SeriesScaler()]
    return skts.RecursiveForecaster(regressor, lags, target_transformer=transformers)


def blind_to(columns: list[str], model: Any) -> Any:
    """The model behind a step that drops some columns, to share a comparison's data."""
    return make_pipeline(FunctionTransformer(_drop, kw_args={"columns": columns}), model)


def _drop(X: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return X.drop(columns=columns, errors="ignore")


def last_values(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """For each row of `index`, the last value that each column of `X` has for its series."""
    if index.nlevels == 1:
        return X.ffill().iloc[[-1] * len(index)].set_axis(index)
    latest = X.groupby(level=list(range(index.nlevels - 1)), observed=True).last()
    return latest.reindex(index.droplevel(-1)).set_axis(index)


def fill_empty_cells(X: pd.DataFrame, earlier: pd.DataFrame | None = None) -> pd.DataFrame:
    """For a model that cannot take unknown covariates. `earlier` has the rows before `X`.

    A number keeps its last value in the series, and is the column's mean before its first. A switch
    or a category, which does not last as a price does, takes the column's most common value.
    """
    filled = {}
    for name in X.columns[X.isna().any()]:
        column = X[name]
        has_earlier = earlier is not None and name in earlier and earlier[name].notna().any()
        known = (earlier[name] if earlier is not None and has_earlier else column).dropna()
        if known.empty:
            filled[name] = np.zeros(len(X))
        elif known.dtype.kind not in "fiu" or known.isin([0, 1]).all():
            filled[name] = column.astype(object).fillna(known.mode().iloc[0]).infer_objects()
        else:
            levels = list(range(X.index.nlevels - 1))
            column = column.astype(float)
            column = column.groupby(level=levels).ffill() if levels else column.ffill()
            if has_earlier:
                column = column.fillna(last_values(known.to_frame(), X.index)[name])
            filled[name] = column.fillna(known.mean())
    return X.assign(**filled)
