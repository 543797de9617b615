"""The coverage of the additive models' 80% intervals.

Each model is fitted with its defaults at rolling origins, and forecasts one horizon from each. The
figure is the percentage of values inside the interval.

These figures are not blind. The method was chosen on other data, among them the births series by
week and month and another tourism set, but too little coverage in this table prompted two changes.
"""

from collections.abc import Iterator

import pandas as pd

import skts
from benchmarks._harness import Options
from benchmarks._m3 import load_m3
from benchmarks._uk import load_uk


def run(options: Options) -> dict[str, pd.DataFrame]:
    rows = {}
    for name, y, horizon, n_origins in _data_sets(options):
        n_origins = 2 if options.quick else n_origins
        rows[name] = {
            model.__name__: _coverage(model, y, horizon, n_origins)
            for model in (skts.AdditiveForecaster, skts.GAMForecaster)
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("data")
    table.loc["mean"] = table.mean()
    return {"Coverage of 80% intervals, %": table.round(1)}


def _data_sets(options: Options) -> Iterator[tuple[str, pd.Series, int, int]]:
    """Each name with its values, its horizon and its number of origins."""
    yield "airline passengers, monthly", skts.datasets.load_airline()[1], 12, 8
    yield "US births, daily", skts.datasets.load_births()[1]["1980":], 90, 12
    for name, horizon, n_origins in [("page_views", 90, 16), ("retail_sales", 12, 14)]:
        table = pd.read_csv(options.data / f"{name}.csv", index_col="ds", parse_dates=True)
        yield name.replace("_", " "), table["y"], horizon, n_origins
    yield "UK demand, daily", load_uk(options.data, daily=True), 90, 16
    victoria = pd.read_csv(options.data / "vic_electricity.csv", index_col="Time", parse_dates=True)
    yield "Victoria demand, daily", victoria["Demand"].resample("D").sum()[1:-1], 28, 12
    trips = pd.read_csv(options.data / "australia_tourism.csv", parse_dates=["date_time"])
    trips = trips.groupby(["State", "Purpose", "date_time"])["Trips"].sum()
    yield "tourism, quarterly", trips, 8, 3
    for frequency, every in [("monthly", 30), ("quarterly", 15)]:
        m3 = load_m3(frequency, every=every)
        yield f"M3 {frequency}", pd.concat([m3.train, m3.test]).sort_index(), m3.horizon, 2


def _coverage(model: type, y: pd.Series, horizon: int, n_origins: int) -> float:
    times = y.index.get_level_values(-1)
    inside = []
    for cutoff in times.unique().sort_values()[-1 - horizon :: -horizon][:n_origins]:
        bounds = model().fit(None, y[times <= cutoff]).forecast(horizon, level=80)
        bounds = bounds.join(y.rename("actual").rename_axis(bounds.index.names)).dropna()
        inside.append(bounds["actual"].between(bounds["lower_80"], bounds["upper_80"]))
    return 100 * float(pd.concat(inside).mean())
