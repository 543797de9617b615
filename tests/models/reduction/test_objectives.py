"""The distribution of a regressor that aims at something else than the mean."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import HuberRegressor, Ridge

import skts

LEVELS = [0.05, 0.5, 0.9]
REGRESSORS = {
    "absolute": LGBMRegressor(objective="l1", n_estimators=5, num_leaves=4, n_jobs=1, verbose=-1),
    "quantile": HistGradientBoostingRegressor(loss="quantile", quantile=0.9, max_iter=3),
    "huber": HuberRegressor(),
    "log": TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
}


@pytest.mark.parametrize("n_series", [1, 40], ids=["paths", "pooled"])
@pytest.mark.parametrize("name", REGRESSORS)
def test_quantiles_and_means_are_those_of_the_target(name, n_series):
    """The target is 1 plus an exponential variable with a mean of 10."""
    index = pd.MultiIndex.from_product([range(n_series), range(max(6000 // n_series, 800))])
    y = pd.Series(1 + np.random.default_rng(0).exponential(10, len(index)), index)
    model = skts.RecursiveForecaster(REGRESSORS[name], lags=2).fit(None, y)
    means = model.forecast(4, point="mean")
    assert means["forecast"].mean() == pytest.approx(11, rel=0.1)
    quantiles = model.predict_quantiles(means[[]], LEVELS)
    shares_below = 1 - np.exp(-np.maximum(quantiles - 1, 0) / 10)
    assert_allclose(shares_below.mean(axis=0), LEVELS, atol=0.04)
