"""Tiny fits that compile the kernels whose argument types follow from a fitted model."""

import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

from skts.models.reduction._recursive import RecursiveForecaster
from skts.models.window._adaptive_smoothing import AdaptiveSmoothing


def run_global_models() -> None:
    """Fit and forecast a small panel with a gap and a covariate."""
    days = pd.date_range("2020-01-01", periods=127)
    index = pd.MultiIndex.from_product([["a", "b"], days])
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.random(len(index))}, index)
    y = pd.Series(rng.poisson(20, len(index)).astype(np.float64), index)
    y.iloc[50] = np.nan
    past = index.get_level_values(1) < days[-7]
    models = [
        AdaptiveSmoothing(7),
        RecursiveForecaster(Ridge(), lags=7, rolling=[3]),
        RecursiveForecaster(HistGradientBoostingRegressor(max_iter=2), lags=7),
    ]
    with warnings.catch_warnings():
        # They would be about this made-up data.
        warnings.simplefilter("ignore")
        for model in models:
            model.fit(X[past], y[past]).forecast(7, X[~past], level=80)
