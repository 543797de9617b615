"""The additive model against Prophet, and the GAM against mgcv.

**Agreement with Prophet.** Both get Prophet's settings, so there is no damping, and forecast a
year of `page_views.csv` and three of `retail_sales.csv`. The figure is the mean absolute
difference in percent of Prophet's forecast. On monthly data skts uses the 6 yearly harmonics that
twelve months can show, where Prophet uses 10.

**Agreement with mgcv.** Both fit 1,000 simulated Poisson counts by REML, with cubic regression
splines of 10 and 8 knots, a cyclic one of 12 and a factor. This needs `Rscript` with mgcv.

**UK half-hourly demand.** One fit on the 209,640 readings up to 2020, and one forecast to
25 April 2023. Each model runs in a new process on one thread. Seconds are for the fit. Memory is
the peak of that whole process; Prophet's leaves out the Stan program that it starts.
"""

import logging
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options, Tables, in_fresh_process, resident_megabytes, timed
from benchmarks._uk import load_uk, split_uk

_MGCV = """
files <- commandArgs(TRUE)
fit <- mgcv::gam(
  y ~ s(time, bs = "cr", k = 10) + s(x, bs = "cr", k = 8) + s(angle, bs = "cc", k = 13) +
    factor(weekday),
  family = poisson, data = read.csv(files[1]), knots = list(angle = seq(0, 360, by = 30)),
  method = "REML")
writeLines(format(fitted(fit), digits = 15), files[2])
"""
_LIKE_PROPHET = {"damping_half_life": None, "seasonalities": {"day": 4, "week": 3, "year": 10}}


def run(options: Options) -> Tables:
    return {
        "Agreement": lambda: pd.DataFrame([*_against_prophet(options.data), _against_mgcv()]),
        "UK half-hourly demand": partial(_on_uk_demand, options),
    }


def _prophet(**settings: Any) -> Any:
    for name in ("prophet", "prophet.plot", "cmdstanpy"):
        logging.getLogger(name).disabled = True
    from prophet import Prophet

    return Prophet(uncertainty_samples=0, **settings)


def _agreement(case: str, ours: Any, theirs: Any) -> dict[str, Any]:
    difference = float(100 * np.mean(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))
    return {"case": case, "difference, %": difference}


def _against_prophet(data: Path) -> list[dict[str, Any]]:
    rows = []
    for name, horizon in [("page_views", 365), ("retail_sales", 36)]:
        table = pd.read_csv(data / f"{name}.csv", parse_dates=["ds"])
        y = table.set_index("ds")["y"]
        cap = 1.3 * y.max()
        for trend, mode in [
            ("linear", "additive"),
            ("linear", "multiplicative"),
            ("logistic", "additive"),
        ]:
            model = skts.AdditiveForecaster(
                trend=trend,
                cap=cap if trend == "logistic" else None,
                multiplicative=mode == "multiplicative",
                damping_half_life=None,
            )
            ours = model.fit(None, y).forecast(horizon)["forecast"]
            peer = _prophet(growth=trend, seasonality_mode=mode).fit(table.assign(cap=cap))
            theirs = peer.predict(pd.DataFrame({"ds": ours.index, "cap": cap}))["yhat"]
            rows.append(_agreement(f"Prophet, {name}, {trend} and {mode}", ours, theirs))
    return rows


def _against_mgcv() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    time = np.arange(1000)
    X = pd.DataFrame(
        {"x": rng.normal(size=1000), "angle": rng.uniform(0, 360, 1000), "weekday": time % 7}
    )
    log_mean = 2 + np.sin(time / 150) / 2 + np.tanh(X.x) / 3 + np.cos(np.radians(X.angle)) / 2
    y = rng.poisson(np.exp(log_mean + X.weekday / 10))
    formula = "spline(time, 10) + spline(x, 8) + cyclic(angle, 12, period=360) + factor(weekday)"
    ours = y - skts.GAMForecaster("poisson", formula=formula).fit(X, y).residuals_
    with tempfile.TemporaryDirectory() as folder:
        script, counts, fitted = (Path(folder, name) for name in ("fit.R", "y.csv", "fitted.txt"))
        script.write_text(_MGCV)
        X.assign(time=time, y=y).to_csv(counts)
        subprocess.run(["Rscript", script, counts, fitted], check=True)
        return _agreement("mgcv, Poisson", ours, np.loadtxt(fitted))


def _on_uk_demand(options: Options) -> pd.DataFrame:
    settings = {"Prophet": None, "skts, Prophet's settings": _LIKE_PROPHET, "skts, defaults": {}}
    rows = {name: in_fresh_process(_fit_uk, options, own) for name, own in settings.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table["times faster"] = table.loc["Prophet", "seconds"] / table["seconds"].drop("Prophet")
    return table


def _fit_uk(options: Options, settings: dict[str, Any] | None) -> dict[str, float]:
    train, test = split_uk(load_uk(options.data))
    if options.quick:
        test = train["2020"]
        train = train["2017-07":"2019"].iloc[::5]
    if settings is None:
        model = _prophet()
        table = pd.DataFrame({"ds": train.index, "y": train.to_numpy()})
        seconds, _ = timed(lambda: model.fit(table))
        forecast = model.predict(pd.DataFrame({"ds": test.index}))["yhat"].to_numpy()
    else:
        model = skts.AdditiveForecaster(**settings)
        seconds, _ = timed(lambda: model.fit(None, train))
        forecast = model.predict(pd.DataFrame(index=test.index))
    return {
        "seconds": seconds,
        "peak MB": resident_megabytes(),
        "MAPE": skts.metrics.mape(test, forecast),
    }
