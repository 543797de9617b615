"""A backtest shows a model nothing that comes after the cutoff, however the model is built."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

import skts


def ridge(**settings):
    return skts.RecursiveForecaster(Ridge(), lags=3, **settings)


def encoded():
    steps = make_pipeline(TargetEncoder(target_type="continuous"), Ridge())
    return skts.RecursiveForecaster(steps, lags=3)


def conformal(model, **settings):
    return skts.ConformalForecaster(model, skts.RollingOriginSplit(3, 5), **settings)


# Each takes all the data, so that it can be frozen after seeing too much.
LEAK_CANDIDATES = {
    "recursive": lambda X, y: ridge(),
    "seasonal naive": lambda X, y: skts.SeasonalNaive(),
    "ets": lambda X, y: skts.ETS(target_transformer=skts.SeriesScaler()),
    "past covariate": lambda X, y: ridge(past_covariates=["echo"]),
    "encoder inside": lambda X, y: encoded(),
    "encoder in front": lambda X, y: make_pipeline(
        TargetEncoder(target_type="continuous"), ridge()
    ).set_output(transform="pandas"),
    "frozen": lambda X, y: FrozenEstimator(skts.Naive().fit(X, y)),
    "frozen member": lambda X, y: skts.EnsembleForecaster(
        [FrozenEstimator(skts.Naive().fit(X, y))]
    ),
    "conformal": lambda X, y: conformal(ridge()),
    "conformal, transformed": lambda X, y: conformal(
        skts.HistoricMean(), target_transformer=skts.Detrender()
    ),
    "ensemble, transformed": lambda X, y: skts.EnsembleForecaster(
        [skts.Drift(), ridge()], target_transformer=skts.SeriesScaler()
    ),
}


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("name", LEAK_CANDIDATES)
def test_no_value_after_a_cutoff_changes_its_forecast_or_interval(name, refit):
    rng = np.random.default_rng(0)
    index = pd.date_range(end="2023-10-29 05:00", periods=100, freq="h", tz="Europe/Berlin")
    actual = pd.Series(50 + rng.normal(size=100).cumsum(), index)
    labels = rng.integers(5, size=100)
    cutoff = pd.Timestamp("2023-10-29 00:00", tz="UTC")  # the first of the two 02:00

    def backtest(y):
        X = pd.DataFrame({"echo": y} if name == "past covariate" else {"label": labels}, index)
        np.random.seed(0)  # TargetEncoder shuffles its folds
        model = LEAK_CANDIDATES[name](X, y)
        cv = skts.RollingOriginSplit(3, 4, step=1)
        table = skts.backtest(model, X, y, cv, refit=refit, level=80).predictions
        return table.loc[table["cutoff"] <= cutoff, ["forecast", "lower_80", "upper_80"]]

    try:
        expected = backtest(actual)
    except ValueError as error:
        assert name.startswith("frozen")
        assert "frozen" in str(error).lower()
        return
    assert len(expected) == 9
    assert_allclose(backtest(actual.where(index <= cutoff, actual + 1000)), expected)
