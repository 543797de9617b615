"""New stores, forecast from the others.

Of 250 Rossmann stores, drawn with a fixed seed, every fifth is held out whole. A
`RecursiveForecaster` with LightGBM, 28 lags and `new_series="pool"` is fitted on the last year of
the other 200. It forecasts the next 28 days of the held-out stores: with no history, and after
`update` has given it their last 14 days. The table has the MAE in sales a day, over three cutoffs
28 days apart, and the coverage of 80% intervals on open days.

The mean of all stores is that of the last 28 days, as one number or by weekday. Neither it nor the
seasonal naive forecast knows of closing days, so they are also shown with zero on those.

The data is in the folder `leaderboards` beside `DATA`.
"""

import warnings

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

import skts
from benchmarks._harness import Options

_HORIZON = 28
_KNOWN = ["Open", "Promo", "SchoolHoliday", "DayOfWeek"]
_STATIC = ["StoreType", "Assortment", "CompetitionDistance", "Promo2"]


def run(options: Options) -> dict[str, pd.DataFrame]:
    table = pd.read_parquet(options.leaderboards / "tasks" / "fev_rossmann_1D.parquet")
    stores = np.random.default_rng(0).permutation(np.sort(table["series"].unique()))
    stores = stores[: 50 if options.quick else 250]
    table = table[table["series"].isin(stores)].set_index(["series", "time"]).sort_index()
    last_day = table.index.get_level_values("time").max()
    cutoffs = [last_day - pd.Timedelta(days=_HORIZON * n) for n in (1, 2, 3)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skts.FallbackWarning)  # some stores have gaps
        rows = pd.concat(_forecasts(table, stores[::5], cutoff) for cutoff in cutoffs)
    scores = {}
    for name, own in rows.groupby(["history", "forecast by"], sort=False):
        is_open = own["Open"] == 1
        inside = own["target"].between(own["lower_80"], own["upper_80"])[is_open]
        scores[name] = {
            "MAE": (own["forecast"] - own["target"]).abs().mean(),
            "MAE, zero when closed": (own["forecast"] * is_open - own["target"]).abs().mean(),
            "coverage, %": 100 * inside.mean() if own["lower_80"].notna().any() else np.nan,
        }
    result = pd.DataFrame(scores).T.rename_axis(["history", "forecast by"])
    return {"Held-out stores": result.round()}


def _forecasts(table: pd.DataFrame, held_out: np.ndarray, cutoff: pd.Timestamp) -> pd.DataFrame:
    """Each method's forecast of the held-out stores, beside the actual sales."""
    day = (table.index.get_level_values("time") - cutoff).days
    is_new = table.index.get_level_values("series").isin(held_out)
    X = table[[*_KNOWN, *_STATIC]]
    y = table["target"]
    train = ~is_new & (day <= 0) & (day > -364)
    launch = is_new & (day <= 0) & (day > -14)
    test = is_new & (day > 0) & (day <= _HORIZON)

    booster = LGBMRegressor(n_jobs=1, verbose=-1)
    model = skts.RecursiveForecaster(booster, lags=28, new_series="pool").fit(X[train], y[train])
    recent = table[train & (day > -28)]
    by_weekday = recent.groupby("DayOfWeek")["target"].mean()
    future = X[test]
    overall = pd.DataFrame({"forecast": recent["target"].mean()}, future.index)
    forecasts = {
        ("none", "mean of all stores"): overall,
        ("none", "their mean by weekday"): future["DayOfWeek"].map(by_weekday).to_frame("forecast"),
        ("none", "pooling"): model.forecast(_HORIZON, future, level=80),
    }
    model.update(X[launch], y[launch])
    naive = skts.SeasonalNaive().fit(None, y[launch])
    forecasts["14 days", "seasonal naive"] = naive.forecast(_HORIZON)
    forecasts["14 days", "pooling"] = model.forecast(_HORIZON, future, level=80)
    actual = table.loc[test, ["target", "Open"]]
    joined = {name: actual.join(forecast) for name, forecast in forecasts.items()}
    return pd.concat(joined, names=["history", "forecast by"])
