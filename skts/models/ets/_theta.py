"""The Theta method."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._params import AUTO_TARGET_TRANSFORMER, Options, Real
from skts.core._rounding import is_constant
from skts.diagnostics._seasonal import classical_indices, interpolate_gaps
from skts.models.ets._base import (
    SmoothingForecaster,
    SmoothingState,
    require_points,
    require_positive,
    split_trailing_gap,
    states_of,
)
from skts.models.ets._estimate import BlockFits, Estimation, Fixed, fit_lines
from skts.models.ets._forecast import SEASONS, innovation_variance, one_step_means
from skts.models.ets._form import SIMPLE_SMOOTHING, SPELLINGS, Form
from skts.models.ets._positions import ALPHA, LEVEL, SEASON, TREND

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
    target_transformer : "auto", transformer or list of them, optional
        Applied to the target, in order, and undone on the forecasts. "auto" chooses from the
        training data: closed hours, a Box-Cox power or none, and the calendar's seasons.
        `target_transformer_` lists the choice.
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

    References
    ----------
    Assimakopoulos, V. and Nikolopoulos, K. (2000). The theta model: a decomposition approach to
    forecasting. International Journal of Forecasting, 16(4).

    Hyndman, R. J. and Billah, B. (2003). Unmasking the Theta method. International Journal of
    Forecasting, 19(2).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.Theta().fit(X, y).forecast(3)["forecast"].round().tolist()
    [440.0, 428.0, 490.0]
    """

    _has_exact_quantiles = True
    _parameter_constraints: dict[str, list[Any]] = {
        "seasonal": [Options("auto", *SPELLINGS)],
        "theta": [Real(1)],
        "alpha": [None, Real(0, 1)],
        "target_transformer": AUTO_TARGET_TRANSFORMER,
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

    def _must_stay_positive(self) -> bool:
        return SPELLINGS.get(self.seasonal) == "multiplicative"

    def _fit_block(
        self, period: int, y: np.ndarray, first_steps: np.ndarray
    ) -> list[SmoothingState]:
        y = y[:, : len(split_trailing_gap(y[0])[0])]
        require_points("Theta", 3, y[0], "use Naive")
        if self.seasonal == "auto":
            kind: str | None = "multiplicative" if np.nanmin(y[0]) > 0 else "additive"
            is_seasonal = _has_season(y, period)
        else:
            kind = self._stated_season(y[0], period)
            is_seasonal = np.full(len(y), kind is not None)
        states: dict[int, SmoothingState] = {}
        for chosen, season in ((is_seasonal, kind), (~is_seasonal, None)):
            if len(rows := np.flatnonzero(chosen)):
                fits, variances = self._estimate(y[rows], season, period)
                fitted = states_of(fits, variances, first_steps[rows])
                states.update(zip(rows.tolist(), fitted, strict=True))
        return [states[row] for row in range(len(y))]

    def _estimate(
        self, y: np.ndarray, kind: str | None, period: int
    ) -> tuple[BlockFits, np.ndarray]:
        """The fits of series with one kind of season, and the variances of their errors."""
        multiplicative = kind == "multiplicative"
        indices = classical_indices(y, period, multiplicative)[1] if kind else np.zeros((len(y), 1))
        form = Form("additive", "additive", kind, False, indices.shape[1])
        pattern = indices[:, np.arange(y.shape[1]) % form.season_length]
        adjusted = np.ascontiguousarray(y / pattern if multiplicative else y - pattern)

        smoothing = Estimation(adjusted).fit(SIMPLE_SMOOTHING, Fixed(alpha=self.alpha))
        variances = innovation_variance(
            SIMPLE_SMOOTHING, smoothing.thetas, adjusted, smoothing.n_estimated
        )
        # Hyndman and Billah (2003): Theta is smoothing with drift, so an ETS with steady states.
        thetas = np.hstack([smoothing.thetas[:, :SEASON], indices])
        thetas[:, TREND] = (1 - 1 / self.theta) * fit_lines(adjusted)[:, 1]
        thetas[:, LEVEL] -= thetas[:, TREND]

        n = smoothing.n_observations
        scale = np.where(np.isnan(y), np.nan, pattern if multiplicative else 1.0)
        errors = (y - one_step_means(form, thetas, y)) / scale
        mean_squares = np.maximum(np.nansum(errors**2, axis=1) / n, np.finfo(float).tiny)
        log_likelihoods = -n / 2 * (np.log(2 * np.pi * mean_squares) + 1)
        log_likelihoods -= np.nansum(np.log(scale), axis=1)
        n_estimated = smoothing.n_estimated + int(self.theta > 1) + form.season_length - 1
        return BlockFits(form, thetas, log_likelihoods, n, n_estimated), variances

    def _stated_season(self, y: np.ndarray, period: int) -> str | None:
        kind = SPELLINGS[self.seasonal]
        if kind and period == 1:
            raise ValueError("A seasonal Theta needs a season_length of at least 2. Set one.")
        if kind:
            require_points(f"A season of {period}", 2 * period, y, "set seasonal=None")
        if kind == "multiplicative":
            require_positive("Theta", y)
        return kind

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

    def _error_scale(self, form: Form, path: np.ndarray) -> np.ndarray:
        return path[:, SEASONS] if form.seasonal == "multiplicative" else np.ones(len(path))

    def _has_normal_forecasts(self, form: Form) -> bool:
        return True

    def _forecast_variance(
        self, form: Form, thetas: np.ndarray, variances: np.ndarray, means: np.ndarray
    ) -> np.ndarray:
        """`variance * (1 + (h - 1) * alpha**2)`, times the square of a multiplicative season."""
        earlier_steps = np.arange(means.shape[1])
        variance = variances[:, None] * (1 + earlier_steps * thetas[:, [ALPHA]] ** 2)
        if form.seasonal == "multiplicative":
            variance *= thetas[:, SEASON + earlier_steps % form.season_length] ** 2
        return variance

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        params = {"theta": trial.suggest_float("theta", 1.0, 10.0, log=True)}
        periods = [m for m in hints.season_lengths if hints.n_observations > 2 * m]
        if periods and self.season_length is None:
            kinds = ["auto", None, "additive", *["multiplicative"] * hints.positive]
            params["seasonal"] = trial.suggest_categorical("seasonal", kinds)
            params["season_length"] = trial.suggest_categorical("season_length", periods)
        return params


def _has_season(y: np.ndarray, period: int) -> np.ndarray:
    """Whether each row's autocorrelation at `period` is significant, by Bartlett's formula."""
    result = np.zeros(len(y), dtype=bool)
    varies = ~is_constant(y.T)
    if period == 1 or not varies.any():
        return result
    n = np.count_nonzero(~np.isnan(y[0]))
    if n <= 2 * period:
        warn_fallback(
            f"Theta needs {2 * period + 1} points to test for a season of {period}, but the "
            f"series has {n}, so it is fitted without one. Set seasonal=None to say so."
        )
        return result
    values = interpolate_gaps(y[varies], period)
    values = values - values.mean(axis=1, keepdims=True)
    values /= np.abs(values).max(axis=1, keepdims=True)
    # The padding keeps the transform from wrapping around.
    size = 1 << (y.shape[1] + period).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(values, size)) ** 2, size)
    correlations = products[:, 1 : period + 1] / products[:, :1]
    standard_error = np.sqrt((1 + 2 * np.sum(correlations[:, :-1] ** 2, axis=1)) / n)
    result[varies] = np.abs(correlations[:, -1]) > _CRITICAL_90 * standard_error
    return result
