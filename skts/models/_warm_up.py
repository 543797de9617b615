"""Tiny fits that call every kernel, with the argument types that real fits give it."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skts.core._errors import quiet_fallbacks
from skts.features._rolling import RollingFeatures
from skts.models.croston._croston import Croston
from skts.models.ets._ets import ETS
from skts.models.reduction._recursive import RecursiveForecaster
from skts.models.sarima._sarima import SARIMA
from skts.models.window._adaptive_smoothing import AdaptiveSmoothing

_HORIZON = 7
# Only a large job goes to the kernel that forecasts in blocks.
_MANY_PATHS = 40_000


def run_regressions() -> None:
    """Run the kernels of lag and rolling features, and of the recursion."""
    _run(RecursiveForecaster(Ridge(), lags=7, rolling=[3]), n_paths=_MANY_PATHS)
    _run(RecursiveForecaster(Ridge(), lags=7, target_transformer="auto"))
    expanding = make_pipeline(RollingFeatures("expanding"), Ridge())
    _run(RecursiveForecaster(expanding, lags=7))


def run_statistical_models() -> None:
    """Run the kernels of the models that filter or smooth each series."""
    for model in (SARIMA((1, 0, 1)), ETS(), Croston(), AdaptiveSmoothing(_HORIZON)):
        _run(model)


def _run(model: Any, n_paths: int = 2) -> None:
    """Fit, forecast and simulate a small panel with a gap and a covariate."""
    days = pd.date_range("2020-01-01", periods=120 + _HORIZON)
    index = pd.MultiIndex.from_product([["a", "b"], days])
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.random(len(index))}, index)
    y = pd.Series(rng.poisson(20, len(index)).astype(np.float64), index)
    y.iloc[50] = np.nan
    past = index.get_level_values(1) < days[-_HORIZON]
    # Warnings would be about this made-up data.
    with quiet_fallbacks():
        model.fit(X[past], y[past]).forecast(_HORIZON, X[~past], level=80)
        model.simulate(X[~past], n_paths)
