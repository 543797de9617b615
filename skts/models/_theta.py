"""The Theta method."""

from math import log, pi
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._local import SeriesData
from skts.core._params import Options, Real
from skts.diagnostics._correlation import autocorrelations
from skts.diagnostics._seasonal import (
    classical_indices,
    interpolate_gaps,
    is_constant,
)
from skts.models.ets._base import (
    SmoothingForecaster,
    SmoothingState,
    require_points,
    require_positive,
    split_trailing_gap,
)
from skts.models.ets._estimate import Estimation, Fixed, fit_line
from skts.models.ets._forecast import innovation_variance, run_model
from skts.models.ets._form import (
    ALPHA,
    LEVEL,
    SEASON,
    SIMPLE_SMOOTHING,
    SPELLINGS,
    TREND,
    FittedForm,
    Form,
)

_CRITICAL_90 = 1.6448536269514722


class Theta(SmoothingForecaster):
    """Simple exponential smoothing plus half the slope of the data, around fixed seasonal indices.

    The method that won the M3 competition, in the form of R's `thetaf`: fast, and hard to beat on
    short business series. Missing values are skipped. The columns of X are ignored. Intervals are
    those of simple smoothing, scaled by a multiplicative season.

    Parameters
    ----------
    season_length : int, optional
        Steps per season. By default it follows from the frequency.
    seasonal : {"auto", "additive", "multiplicative"} or None, default="auto"
        "auto" takes out a season if the autocorrelation at its lag is significant at 10%:
        a multiplicative one if all values are above zero, else an additive one.
    theta : float, default=2
        The forecast keeps `1 - 1 / theta` of the slope: none at 1, half at 2.
    alpha : float, optional
        A fixed smoothing parameter. By default it is estimated by least squares.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    n_jobs : int, optional
        Processes that share the series of a panel.
    random_state : int, default=0
        Seeds the intervals that a target transformer makes it simulate.

    Attributes
    ----------
    model_ : str
        "Theta", with the kind of season if one was found.
    params_ : Series
        `alpha`, `initial_level`, `drift`, and the seasonal indices from the first observation on.
    states_, variance_, log_likelihood_, aic_, aicc_, bic_, season_length_
        As for `ETS`. The likelihood is that of the one-step errors, and is not maximised.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.Theta().fit(X, y).forecast(3)["forecast"].round().tolist()
    [440.0, 428.0, 490.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "seasonal": [Options("auto", *SPELLINGS)],
        "theta": [Real(1)],
        "alpha": [None, Real(0, 1)],
    }

    def __init__(
        self,
        season_length: int | None = None,
        *,
        seasonal: str | None = "auto",
        theta: float = 2.0,
        alpha: float | None = None,
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.season_length = season_length
        self.seasonal = seasonal
        self.theta = theta
        self.alpha = alpha
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit_series(self, series: SeriesData) -> SmoothingState:
        y, period = split_trailing_gap(series.y)[0], self._period(series)
        require_points("Theta", 3, y, "use Naive")
        kind = self._season_kind(y, period)
        indices = classical_indices(y, period, kind == "multiplicative")[1] if kind else np.zeros(1)
        pattern = indices[np.arange(len(y)) % len(indices)]
        scale = pattern if kind == "multiplicative" else np.ones(len(y))
        adjusted = y / pattern if kind == "multiplicative" else y - pattern

        smoothing = Estimation(adjusted).fit(SIMPLE_SMOOTHING, Fixed(alpha=self.alpha))
        assert smoothing is not None  # an additive form always has a likelihood
        variance = innovation_variance(
            SIMPLE_SMOOTHING, smoothing.theta, adjusted, smoothing.n_estimated
        )
        # Hyndman and Billah (2003): Theta is smoothing with drift, so an ETS with steady states.
        drift = (1 - 1 / self.theta) * fit_line(adjusted)[1]
        theta = np.concatenate([smoothing.theta[:LEVEL], [smoothing.theta[LEVEL] - drift, drift]])
        theta = np.concatenate([theta, indices])
        form = Form("additive", "additive", kind, False, len(indices))

        known, n = ~np.isnan(y), smoothing.n_observations
        errors = ((y - run_model(form, theta, y)[:, 0]) / scale)[known]
        mean_square = max(float(errors @ errors) / n, np.finfo(float).tiny)
        log_likelihood = -n / 2 * (log(2 * pi * mean_square) + 1) - np.log(scale[known]).sum()
        n_estimated = smoothing.n_estimated + (self.theta > 1) + len(indices) - 1
        fit = FittedForm(form, theta, float(log_likelihood), n, int(n_estimated))
        return SmoothingState(fit, variance, int(series.steps[0]))

    def _season_kind(self, y: np.ndarray, period: int) -> str | None:
        if self.seasonal != "auto":
            kind = SPELLINGS[self.seasonal]
            if kind and period == 1:
                raise ValueError("A seasonal Theta needs a season_length of at least 2. Set one.")
            if kind:
                require_points(f"A season of {period}", 2 * period, y, "set seasonal=None")
            if kind == "multiplicative":
                require_positive("Theta", y)
            return kind
        if period == 1 or is_constant(y):
            return None
        n = np.count_nonzero(~np.isnan(y))
        if n <= 2 * period:
            warn_fallback(
                f"Theta needs {2 * period + 1} points to test for a season of {period}, but the "
                f"series has {n}, so it is fitted without one. Set seasonal=None to say so."
            )
            return None
        correlations = autocorrelations(interpolate_gaps(y, period), period)[0]
        standard_error = np.sqrt((1 + 2 * np.sum(correlations[:-1] ** 2)) / n)
        if abs(correlations[-1]) <= _CRITICAL_90 * standard_error:
            return None
        return "multiplicative" if np.nanmin(y) > 0 else "additive"

    def _name(self, state: SmoothingState) -> str:
        kind = state.fit.form.seasonal
        return f"Theta with {kind} season" if kind else "Theta"

    def _params(self, state: SmoothingState) -> pd.Series:
        theta = state.fit.theta
        params = {
            "alpha": theta[ALPHA],
            "initial_level": theta[LEVEL] + theta[TREND],
            "drift": theta[TREND],
        }
        if state.fit.form.seasonal:
            params |= {f"seasonal_{i}": index for i, index in enumerate(theta[SEASON:], 1)}
        return pd.Series(params)

    def _error_scale(self, state: SmoothingState, series: SeriesData, horizon: int) -> np.ndarray:
        if state.fit.form.seasonal != "multiplicative":
            return np.ones(len(series) + horizon)
        return self._run(state, series, horizon)[:, 3]

    def _std_series(
        self, state: SmoothingState, series: SeriesData, future: SeriesData
    ) -> np.ndarray:
        shocks_before = split_trailing_gap(series.y)[1] + np.arange(len(future))
        std = np.sqrt(state.variance * (1 + shocks_before * state.fit.theta[ALPHA] ** 2))
        return std * self._error_scale(state, series, len(future))[len(series) :]

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        params = {"theta": trial.suggest_float("theta", 1.0, 10.0, log=True)}
        periods = [m for m in hints.season_lengths if hints.n_observations > 2 * m]
        if periods and self.season_length is None:
            kinds = ["auto", None, "additive", *["multiplicative"] * hints.positive]
            params["seasonal"] = trial.suggest_categorical("seasonal", kinds)
            params["season_length"] = trial.suggest_categorical("season_length", periods)
        return params
