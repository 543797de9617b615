"""DirectForecaster beside skforecast.

Both libraries fit 48 regressors, one for each half hour of the next day, to 96 lags of the last
17,500 half hours of the UK training years, and forecast that day. A time is that of the fit and the
forecast together, on one thread, after a warm-up. For Ridge it is the best of three. The calendar
columns are a sine and a cosine of the time of day and of the week. LightGBM has its default
settings. skts bins the lags once for all steps; the rounds of boosting are the same work in both
libraries, and the last column is their share of skts's time.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._boosting import timing_rounds
from benchmarks._harness import Options, timed
from benchmarks._uk import load_uk, split_uk

DAY = 48
LAGS = 96


def run(options: Options) -> dict[str, pd.DataFrame]:
    from lightgbm import LGBMRegressor
    from sklearn.linear_model import Ridge

    y = split_uk(load_uk(options.data).asfreq("30min").ffill())[0]
    y = y[-(2000 if options.quick else 17_500) :]
    trees = LGBMRegressor(n_jobs=1, verbose=-1, random_state=0)
    n_steps = 3 if options.quick else DAY
    rows = {
        "Ridge": _compare(Ridge(), y, DAY, repeats=3),
        "Ridge, with calendar columns": _compare(Ridge(), y, DAY, repeats=3, calendar=True),
        "LightGBM": _compare(trees, y, n_steps),
    }
    return {"Fit and forecast": pd.DataFrame.from_dict(rows, orient="index")}


def _calendar(index: pd.DatetimeIndex) -> pd.DataFrame:
    angle = 2 * np.pi * np.arange(len(index)) / DAY
    waves = {"day": angle, "week": angle / 7}
    columns = {f"{name}_{f.__name__}": f(x) for name, x in waves.items() for f in (np.sin, np.cos)}
    return pd.DataFrame(columns, index)


def _compare(
    regressor: Any, y: pd.Series, horizon: int, repeats: int = 1, calendar: bool = False
) -> dict[str, Any]:
    from skforecast.direct import ForecasterDirect

    import skts

    def covariates(y: pd.Series) -> tuple[Any, Any]:
        if not calendar:
            return None, None
        X = _calendar(pd.date_range(y.index[0], periods=len(y) + horizon, freq="30min"))
        return X[: len(y)], X[len(y) :]

    def ours(y: pd.Series, X: Any, future: Any) -> np.ndarray:
        model = skts.DirectForecaster(regressor, horizon, LAGS).fit(X, y)
        return model.forecast(horizon, future)["forecast"].to_numpy()

    def peer(y: pd.Series, X: Any, future: Any) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            model = ForecasterDirect(regressor, steps=horizon, lags=LAGS, n_jobs=1)
            model.fit(y, X)
            return model.predict(exog=future).to_numpy()

    for library in (ours, peer):
        library(y[:300], *covariates(y[:300]))
    X, future = covariates(y)
    start = time.process_time()
    with timing_rounds() as boosting:
        seconds, forecast = timed(lambda: ours(y, X, future), repeats)
    boosting_share = boosting.seconds / (time.process_time() - start)
    peer_seconds, expected = timed(lambda: peer(y, X, future), repeats)
    return {
        "skts, s": seconds,
        "skforecast, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "largest relative difference": float(np.abs(forecast / expected - 1).max()),
        "boosting, %": 100 * boosting_share if boosting_share else None,
    }
