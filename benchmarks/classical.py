"""SARIMA and ETS: agreement and speed.

**Agreement.** The airline model (0,1,1)(0,1,1)[12] is fitted to every 14th monthly series of M3,
and its log-likelihood is set against that of R 4.2 with forecast 8.20. R's answers, and the orders
that its `auto.arima` chose, are in `benchmarks/r_forecast_m3_monthly.csv`. Each of the 30 ETS forms
is run over the airline passengers at fixed parameters and starting states; statsmodels'
simulator, given the resulting errors, must rebuild the series. (Its filter cannot serve: that
updates a multiplicative season from the new level, which is not the state-space recursion.)

**Speed.** Both libraries fit every 20th monthly series of M3 with their defaults and forecast 18
steps, on one thread, after a warm-up. skts is given a panel and its time includes all handling of
frames; statsforecast's models are called directly on arrays. sMAPE is on this sample alone.

**A long season.** SARIMA(1,1,2)(1,1,1)[365] is fitted to UK daily demand for 2009 to 2020, with its
missing days, in a fresh process whose kernels are already cached. Memory is the peak above the
level after importing the estimator; both figures include loading numba and the kernels.

**Start-up.** A new interpreter imports skts, fits the airline passengers and forecasts with
intervals: first with an empty kernel cache, then again (best of three). Compile time is the
difference.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options, Tables, in_fresh_process, measured, timed
from benchmarks._m3 import load_m3
from benchmarks._uk import load_uk, split_uk

_NAMES_IN_STATSFORECAST = {"AutoSARIMA": "AutoARIMA", "AutoETS": "AutoETS"}
_BARE_IMPORTS = "import numba, pandas, sklearn"
_FIRST_USE = "import skts; skts.{}.fit(*skts.datasets.load_airline()).forecast(12, level=95)"
_FAMILIES = {
    "SARIMA": ["SARIMA((0, 1, 1), (0, 1, 1))", "AutoSARIMA()"],
    "ETS": ["ETS('add', 'add', 'mul')", "AutoETS()"],
}


def run(options: Options) -> Tables:
    long_season = partial(in_fresh_process, _long_season, options.data)
    return {
        "Agreement with R and statsmodels": _agreement,
        "Automatic models on M3 monthly": partial(_speed, options.quick),
        "SARIMA(1,1,2)(1,1,1)[365] on UK daily demand": long_season,
        "Start-up": partial(_start_up, options.quick),
    }


def _agreement() -> pd.DataFrame:
    answers = pd.read_csv(Path(__file__).with_name("r_forecast_m3_monthly.csv"), index_col="series")
    y = load_m3("monthly", every=14).train
    airline = skts.SARIMA((0, 1, 1), (0, 1, 1)).fit(None, y).log_likelihood_
    shortfall = answers["airline_log_likelihood"] - airline
    chosen = skts.AutoSARIMA().fit(None, y).model_.str.lstrip("S").reindex(answers.index)
    differences = _ets_differences()
    is_same = chosen == answers["auto_arima"]
    rows = {
        "Log-likelihood at most 0.05 below R's, % of series": 100 * (shortfall <= 0.05).mean(),
        "Largest shortfall in log-likelihood": shortfall.max(),
        "The same model as auto.arima, % of series": 100 * is_same.mean(),
        "ETS forms within 1e-9 of statsmodels": sum(d < 1e-9 for d in differences),
        "Largest relative difference from statsmodels": max(differences),
    }
    return pd.DataFrame(rows.items(), columns=["check", "measured"])


def _ets_differences() -> list[float]:
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    y = skts.datasets.load_airline()[1].astype(float)
    trends = [(None, False), *product(("add", "mul"), (False, True))]
    differences = []
    for error, (trend, damped), seasonal in product(("add", "mul"), trends, (None, "add", "mul")):
        weights = {"alpha": 0.4}
        states = {"initial_level": 120.0}
        if trend:
            weights["beta"] = 0.05
            states["initial_trend"] = 1.5 if trend == "add" else 1.01
        if seasonal:
            wave = np.sin(np.arange(12) * np.pi / 6)
            weights["gamma"] = 0.2
            states["initial_seasonal"] = 10 * wave if seasonal == "add" else 1 + wave / 10
        if damped:
            weights["phi"] = 0.9
        ours = skts.ETS(error, trend, seasonal, damped, **weights, **states).fit(None, y)
        peer = ETSModel(
            y, error, trend, damped, seasonal, 12, initialization_method="known", **states
        )
        errors = ours.residuals_ / (y - ours.residuals_ if error == "mul" else 1)
        replayed = peer.smooth(list(weights.values())).simulate(
            len(y), anchor="start", random_errors=errors.to_numpy()[:, None]
        )
        differences.append(float(np.abs(replayed.to_numpy() / y.to_numpy() - 1).max()))
    return differences


def _speed(quick: bool) -> pd.DataFrame:
    from statsforecast import models as peers

    m3 = load_m3("monthly", every=500 if quick else 20)
    arrays = list(m3.arrays().values())

    def ours(name: str) -> pd.Series:
        return getattr(skts, name)().fit(None, m3.train).forecast(m3.horizon)["forecast"]

    def theirs(name: str, series: list[np.ndarray]) -> np.ndarray:
        model = getattr(peers, name)(season_length=m3.season_length)
        return np.array([model.forecast(y, m3.horizon)["mean"] for y in series])

    rows = []
    for name, peer in _NAMES_IN_STATSFORECAST.items():
        # The first calls load the kernels.
        ours(name)
        theirs(peer, arrays[:1])
        seconds, forecast = timed(partial(ours, name))
        peer_seconds, peer_forecast = timed(partial(theirs, peer, arrays))
        rows.append(
            {
                "model": name,
                "series": len(arrays),
                "skts, ms a series": 1000 * seconds / len(arrays),
                "statsforecast, ms a series": 1000 * peer_seconds / len(arrays),
                "times faster": peer_seconds / seconds,
                "skts sMAPE": m3.smape(forecast),
                "statsforecast sMAPE": m3.smape(peer_forecast),
            }
        )
    return pd.DataFrame(rows)


def _long_season(data: Path) -> pd.DataFrame:
    y = split_uk(load_uk(data, daily=True))[0]
    model = skts.SARIMA((1, 1, 2), (1, 1, 1), 365)
    seconds, megabytes, _ = measured(lambda: model.fit(None, y))
    rows = {"Fit, seconds": seconds, "Peak memory, MB": megabytes}
    return pd.DataFrame(rows.items(), columns=["measure", "measured"])


def _start_up(quick: bool) -> pd.DataFrame:
    """A quick run keeps the present cache, and so measures no compile time."""
    repeats = 1 if quick else 3
    rows = {}
    for family, (fixed, automatic) in _FAMILIES.items():
        with tempfile.TemporaryDirectory() as folder:
            cache = None if quick else folder
            cold = np.nan if quick else _seconds_to_run(_FIRST_USE.format(automatic), 1, cache)
            warm = _seconds_to_run(_FIRST_USE.format(automatic), repeats, cache)
            warm_fixed = _seconds_to_run(_FIRST_USE.format(fixed), repeats, cache)
        rows[f"Compile the {family} kernels"] = cold - warm
        rows[f"Later process, import and {family}"] = warm_fixed
        rows[f"Later process, import and Auto{family}"] = warm
    imports = _seconds_to_run(_BARE_IMPORTS, repeats)
    rows["For scale: import scikit-learn, pandas and numba"] = imports
    return pd.DataFrame(rows.items(), columns=["step", "seconds"])


def _seconds_to_run(code: str, repeats: int, cache: str | None = None) -> float:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, "-c", code]
    return timed(partial(subprocess.run, command, env=environment, check=True), repeats)[0]
