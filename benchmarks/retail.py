"""AutoForecaster on a retail panel, beside one recursive Tweedie LightGBM.

The panel is synthetic: two years of daily counts, from mostly zero to hundreds, with a weekly and
a yearly season, a drifting level, a price and weeks of promotion. Each model is fitted, and then
forecasts 28 days, in a process of its own and on one thread unless `n_jobs` says otherwise. The
peer is `RecursiveForecaster(LGBMRegressor(objective="tweedie"), lags=28, rolling=[7, 28])` behind
`CalendarFeatures`. Memory is the process's peak, the data included. On the smaller panel, times are
the best of three.
"""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import skts
from benchmarks._harness import Options, in_fresh_process, resident_megabytes, timed

_DAYS = 730
_HORIZON = 28
_SMALL = 1000
_AUTO = "AutoForecaster"
_PEER = "Tweedie LightGBM"


def make_panel(n_series: int) -> tuple[pd.DataFrame, pd.Series]:
    rng = np.random.default_rng(1)
    days = np.arange(_DAYS + _HORIZON)
    shape = n_series, len(days)

    def per_series(mean: float, deviation: float) -> np.ndarray:
        return rng.normal(mean, deviation, (n_series, 1))

    def in_blocks(values: np.ndarray, length: int) -> np.ndarray:
        return values[:, days // length]

    log_mean = per_series(1, 1.6) + rng.normal(0, 0.01, shape).cumsum(axis=1)
    log_mean += np.array([-0.15, -0.2, -0.15, -0.05, 0.15, 0.35, 0.05])[days % 7] * per_series(
        1, 0.3
    )
    log_mean += per_series(0.15, 0.08) * np.sin(2 * np.pi * days / 365.25 + per_series(0, 0.8))
    promo = in_blocks(rng.random((n_series, 110)) < 0.1, 7)
    log_price = in_blocks(rng.normal(0, 0.05, (n_series, 14)), 60)
    log_price += promo * in_blocks(np.log(rng.uniform(0.7, 0.95, (n_series, 110))), 7)
    log_mean += per_series(0.35, 0.15) * promo + per_series(-1.5, 0.4) * log_price
    sales = rng.poisson(np.exp(log_mean) * rng.gamma(12, 1 / 12, shape))
    times = pd.date_range("2022-01-03", periods=len(days))
    index = pd.MultiIndex.from_product([range(n_series), times], names=["item", "day"])
    price = np.exp(log_price + per_series(1.5, 0.6)).round(2)
    X = pd.DataFrame({"price": price.ravel(), "promo": promo.ravel().astype(np.int8)}, index)
    return X, pd.Series(sales.ravel(), index, dtype=np.float64, name="sales")


def measure(name: str, n_series: int, n_jobs: int) -> dict[str, float]:
    from lightgbm import LGBMRegressor

    def fit_and_forecast(X: pd.DataFrame, y: pd.Series, future: pd.DataFrame) -> np.ndarray:
        model = skts.AutoForecaster(_HORIZON, n_jobs=n_jobs)
        if name == _PEER:
            trees = LGBMRegressor(objective="tweedie", n_jobs=1, verbose=-1)
            forecaster = skts.RecursiveForecaster(trees, lags=28, rolling=[7, 28])
            model = make_pipeline(skts.CalendarFeatures(), forecaster)
        return skts.forecast(model.fit(X, y), _HORIZON, future)["forecast"].to_numpy()

    results = {}
    for size in (1, n_series):  # the first round imports and compiles
        X, y = make_panel(size)
        past = np.tile(np.arange(_DAYS + _HORIZON) < _DAYS, size)
        data = X[past], y[past], X[~past]
        actual = y[~past].to_numpy()
        del X, y
        repeats = 3 if size == _SMALL else 1
        results["seconds"], forecast = timed(lambda data=data: fit_and_forecast(*data), repeats)
    rmse = np.sqrt(np.mean((forecast - actual) ** 2))
    return results | {"RMSE": rmse, "peak GB": resident_megabytes() / 1024}


def run(options: Options) -> dict[str, pd.DataFrame]:
    small, large = (20, 50) if options.quick else (_SMALL, 30_000)
    cases = [
        (small, _PEER, 1),
        (small, _AUTO, 1),
        (small, _AUTO, 2),
        (large, _PEER, 1),
        (large, _AUTO, 1),
    ]
    rows = [in_fresh_process(measure, name, size, n_jobs) for size, name, n_jobs in cases]
    index = pd.MultiIndex.from_tuples(cases, names=["series", "model", "n_jobs"])
    table = pd.DataFrame(rows, index)
    peer_seconds = table["seconds"].xs((_PEER, 1), level=["model", "n_jobs"])
    table["times the peer's"] = table["seconds"].div(peer_seconds, level="series")
    return {"Fit and forecast": table}
