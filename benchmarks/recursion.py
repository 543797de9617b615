"""Recursive forecasts beside skforecast.

Both libraries fit UK half-hourly demand for 2009 to 2020 with 48 lags and 100 trees, on one
thread, and forecast the 40,560 steps to 2023-04-25. skforecast takes no gaps, so missing days are
first filled with the week before. The forest has depth 12; to keep its fit short, each tree sees a
tenth of the rows and a sixth of the features at each split.

Each library and model runs in a fresh process, after a warm-up on a few rows. Times are the best
of several runs where a run is short. Memory is the peak during `fit`, above the level before it.
Demand comes in whole megawatts, so skts can hand LightGBM its matrix in single precision without
changing the model. With XGBoost neither library builds a matrix, and skts needs more, as it keeps
a copy of the history. The bare estimator is fitted on the double-precision matrix that
`training_matrix()` returns, in turns with skts, and both count their best of three. skforecast's
fit is timed once, so its seconds are only a rough guide.

The backtest makes 365 day-ahead forecasts without refitting. Its time leaves out the one fit,
which is the estimator's own work in both libraries: skforecast is handed its fitted forecaster,
and the time of that fit is subtracted from `skts.backtest`, which also reads the 12 training years.

The two Pipeline forms fit LightGBM to the final training year, with date features.

Regressors with no compiled form are fitted to the last 5,000 training values and forecast ten days.
Both libraries then call `predict` at each step. skts applies a scaler itself, and hands arrays
to steps that are known not to read the columns' names.

Coverage is that of 100 forecasts of 14 days over the last 1,400 days of the US births, from default
lags and one fit on the ten years before them. The forest here is grown to full depth. Births rise
past their training range, where trees cannot follow, so each model also runs on weekly differences.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._harness import Options, Tables, isolated, measured, timed
from benchmarks._uk import DAY, load_uk, split_uk

LAGS = DAY
MODELS = ["LightGBM", "XGBoost", "Random forest"]


def run(options: Options) -> Tables:
    def table(rows: Callable[..., dict[str, Any]], *args: Any) -> Callable[[], pd.DataFrame]:
        return lambda: pd.DataFrame.from_dict(rows(options, *args), orient="index")

    return {
        "predict": table(_speeds, "predict"),
        "Backtest without refit": table(_speeds, "backtest"),
        "fit": table(_fits),
        "The two Pipeline forms": table(_pipeline_forms),
        "predict with no compiled form": table(_general_engine),
        "Coverage of the intervals, %": table(_coverage),
    }


@cache  # Three tables share these runs.
def _both_libraries(options: Options, model: str) -> tuple[dict[str, Any], dict[str, Any]]:
    return isolated(options, _skts, model, options), isolated(options, _skforecast, model, options)


def _speeds(options: Options, task: str) -> dict[str, dict[str, float]]:
    rows = {}
    for model in MODELS:
        ours, peer = _both_libraries(options, model)
        rows[model] = _speed(ours[task], peer[task])
    return rows


def _fits(options: Options) -> dict[str, dict[str, float]]:
    rows = {}
    for model in MODELS:
        ours, peer = _both_libraries(options, model)
        rows[model] = {
            "skts, s": ours["fit"],
            "bare estimator, s": ours["bare"],
            "ratio": ours["fit"] / ours["bare"],
            "skforecast, s": peer["fit"],
            "skts, MB": ours["memory"],
            "skforecast, MB": peer["memory"],
        }
    return rows


def _speed(ours: tuple[float, Any], peer: tuple[float, Any]) -> dict[str, float]:
    """Compare two results of `timed`."""
    seconds, values = ours
    peer_seconds, expected = peer
    return {
        "skts, s": seconds,
        "skforecast, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "largest relative difference": float(np.abs(values / expected - 1).max()),
    }


def _regressor(model: str, options: Options) -> Any:
    from lightgbm import LGBMRegressor
    from sklearn.ensemble import RandomForestRegressor
    from xgboost import XGBRegressor

    shared = {"n_estimators": 10 if options.quick else 100, "n_jobs": 1, "random_state": 0}
    if model == "Random forest":
        return RandomForestRegressor(max_depth=12, max_samples=0.1, max_features=1 / 6, **shared)
    return XGBRegressor(**shared) if model == "XGBoost" else LGBMRegressor(verbose=-1, **shared)


def _data(options: Options) -> tuple[pd.Series, pd.Series, int]:
    """The training years, the test period and the number of backtest origins."""
    demand = load_uk(options.data).asfreq("30min")
    while demand.isna().any():
        demand = demand.fillna(demand.shift(7 * DAY))
    train, test = split_uk(demand)
    return (train[-5000:], test[: 10 * DAY], 5) if options.quick else (train, test, 365)


def _skts(model: str, options: Options) -> dict[str, Any]:
    from sklearn.base import clone

    import skts

    train, test, n_origins = _data(options)
    forecaster = skts.RecursiveForecaster(_regressor(model, options), LAGS, engine="compiled")
    warm = skts.RollingOriginSplit(DAY, 2)
    skts.backtest(forecaster, None, train[-1000:], warm, refit=False, progress=False)

    seconds, memory, _ = measured(lambda: forecaster.fit(None, train))
    features, target = forecaster.training_matrix()
    fits = [seconds]
    bare = []
    for turn in range(1 if options.quick else 3):
        if turn:
            fits.append(timed(lambda: forecaster.fit(None, train))[0])
        bare.append(timed(lambda: clone(forecaster.estimator).fit(features, target))[0])

    rows = pd.DataFrame(index=test.index)
    y = pd.concat([train, test[: n_origins * DAY]])
    split = skts.RollingOriginSplit(DAY, n_origins)
    backtests = []
    for _ in range(2 if model == "LightGBM" else 1):
        seconds, result = timed(
            lambda: skts.backtest(forecaster, None, y, split, refit=False, progress=False)
        )
        backtests.append(seconds - result.fit_seconds.sum())
    return {
        "fit": min(fits),
        "bare": min(bare),
        "memory": memory,
        "predict": timed(lambda: forecaster.predict(rows), repeats=3),
        "backtest": (min(backtests), result.predictions["forecast"].to_numpy()),
    }


def _skforecast(model: str, options: Options) -> dict[str, Any]:
    from skforecast.model_selection import TimeSeriesFold, backtesting_forecaster
    from skforecast.recursive import ForecasterRecursive

    train, test, n_origins = _data(options)
    forecaster = ForecasterRecursive(_regressor(model, options), lags=LAGS)
    forecaster.fit(train[-1000:])
    forecaster.predict(DAY)
    seconds, memory, _ = measured(lambda: forecaster.fit(train))
    y = pd.concat([train[-LAGS:], test[: n_origins * DAY]]).asfreq("30min")
    folds = TimeSeriesFold(steps=DAY, initial_train_size=None, refit=False, verbose=False)

    def backtest() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            _, predictions = backtesting_forecaster(
                forecaster, y, folds, "mean_absolute_error", n_jobs=1, show_progress=False
            )
        return predictions["pred"].to_numpy()

    repeats = 3 if model == "LightGBM" else 1
    return {
        "fit": seconds,
        "memory": memory,
        "predict": timed(lambda: forecaster.predict(len(test)).to_numpy(), repeats),
        "backtest": timed(backtest, repeats),
    }


def _pipeline_forms(options: Options) -> dict[str, dict[str, Any]]:
    from sklearn.pipeline import make_pipeline

    import skts

    train, test, _ = _data(options)
    train = train[-365 * DAY :]
    regressor = _regressor("LightGBM", options)
    dates = [skts.CalendarFeatures(), skts.FourierFeatures({"day": 2})]
    outer = skts.RecursiveForecaster(regressor, LAGS)
    lags = [skts.LagFeatures(LAGS), skts.RollingFeatures([DAY, 7 * DAY])]
    inner = skts.RecursiveForecaster(make_pipeline(*lags, *dates, regressor))
    forms = {
        "Date features, then the forecaster": (make_pipeline(*dates, outer), outer),
        "Lags, rolling means and date features inside it": (inner, inner),
    }
    table = {}
    rows = pd.DataFrame(index=test.index)
    for name, (model, forecaster) in forms.items():
        model.fit(pd.DataFrame(index=train.index), train)
        seconds, _ = timed(partial(model.predict, rows), repeats=3)
        table[name] = {"engine": forecaster.engine_, "predict, s": seconds}
    return table


def _general_engine(options: Options) -> dict[str, dict[str, Any]]:
    from skforecast.recursive import ForecasterRecursive
    from sklearn.linear_model import Ridge
    from sklearn.neighbors import KNeighborsRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import QuantileTransformer, StandardScaler
    from sklearn.svm import SVR

    import skts

    train, test, _ = _data(options)
    train = train[-5000:]
    rows = pd.DataFrame(index=test.index[: 10 * DAY])
    regressors = {
        "Nearest neighbours": KNeighborsRegressor(),
        "A Pipeline of a scaler and SVR": make_pipeline(StandardScaler(), SVR()),
        "A Pipeline of quantiles and Ridge": make_pipeline(QuantileTransformer(), Ridge()),
    }
    table = {}
    for name, regressor in regressors.items():
        ours = skts.RecursiveForecaster(regressor, LAGS).fit(None, train)
        peer = ForecasterRecursive(regressor, lags=LAGS)
        peer.fit(train)
        table[name] = _speed(
            timed(partial(ours.predict, rows), repeats=3),
            timed(partial(peer.predict, len(rows)), repeats=3),
        )
    return table


def _coverage(options: Options) -> dict[str, dict[str, float]]:
    from sklearn.linear_model import Ridge

    import skts

    forest = _regressor("Random forest", options).set_params(max_depth=None, max_samples=None)
    regressors = {"LightGBM": _regressor("LightGBM", options), "Random forest": forest}
    births = skts.datasets.load_births()[1][-5053:]  # ten years, then 1,400 days
    table = {}
    split = skts.RollingOriginSplit(14, 10 if options.quick else 100)
    targets = {"": None, ", Differencer(7)": skts.Differencer(7)}
    for (name, regressor), suffix in product((regressors | {"Ridge": Ridge()}).items(), targets):
        model = skts.RecursiveForecaster(regressor, target_transformer=targets[suffix])
        result = skts.backtest(model, None, births, split, False, level=[80, 95], progress=False)
        rows = result.predictions
        table[name + suffix] = {
            f"{n}% interval": 100
            * rows["actual"].between(rows[f"lower_{n}"], rows[f"upper_{n}"]).mean()
            for n in (80, 95)
        }
    return table
