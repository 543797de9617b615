"""Exponential smoothing of a given form."""

from typing import Any

import numpy as np

from skts.core._hints import SearchHints
from skts.core._panel import Panel
from skts.core._params import ListOf, Options, Real
from skts.models.ets._base import (
    SmoothingForecaster,
    SmoothingState,
    require_points,
    require_positive,
    states_of,
)
from skts.models.ets._estimate import Estimation, Fixed, count_estimated
from skts.models.ets._forecast import innovation_variance
from skts.models.ets._form import SPELLINGS, Form

_FINITE = Real(-np.inf, np.inf, closed="neither")


class ETS(SmoothingForecaster):
    """Exponential smoothing: a level, a trend and a season that adapt to each new error.

    The 30 forms include simple smoothing (the default), Holt's method (`trend="additive"`), the
    damped trend and Holt-Winters (`trend` and `seasonal`). Whatever is not fixed is estimated by
    maximum likelihood. Missing values are skipped. **The columns of X are ignored**: for
    covariates, use `SARIMA`, or wrap this model in `ResidualForecaster`.

    Intervals are normal with the exact variance, except with a multiplicative trend, or a
    multiplicative season and additive errors, where they are simulated. Where relative errors
    compound, the variance is held to twice what it would be without that.

    Parameters
    ----------
    error : {"additive", "multiplicative"}, default="additive"
        Multiplicative parts need values above zero. "add", "mul", "A" and "M" are understood.
    trend : {"additive", "multiplicative"} or None, default=None
    seasonal : {"additive", "multiplicative"} or None, default=None
    damped : bool, default=False
        Let the trend fade over the horizon.
    season_length : int, optional
        Steps per season. By default it follows from the frequency.
    alpha, beta, gamma : float, optional
        Fixed shares of each error that go to the level, the trend and the season. Estimates keep
        to `beta <= alpha <= 1 - gamma`. Holt's classical trend weight is `beta / alpha`.
    phi : float, optional
        Fixed damping factor. An estimate lies between 0.8 and 0.98.
    initial_level, initial_trend : float, optional
        Fixed states, one step before the first observation.
    initial_seasonal : list of float, optional
        Fixed seasonal states for the first `season_length` observations.
    method : {"full", "cautious"}, default="full"
        "full" maximises the likelihood over everything, from five starting points. "cautious",
        the default of `AutoETS`, climbs from one, and leaves the initial trend at the slope of
        the first values, so that it cannot become the slope of the whole series.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    n_jobs : int, optional
        Processes that share the series of a panel.
    random_state : int, default=0
        Seeds simulated intervals.

    Attributes
    ----------
    model_ : str
        The form in short, such as "ETS(M,Ad,M)".
    params_ : Series
        Smoothing parameters and initial states.
    states_ : DataFrame
        The level, trend and seasonal state after each observation.
    variance_ : float
        The variance of the errors; of the relative errors if they are multiplicative.
    log_likelihood_, aic_, aicc_, bic_ : float
    season_length_ : int

    For a panel, each attribute but the last gains a row per series.

    References
    ----------
    Hyndman, R. J., Koehler, A. B., Ord, J. K. and Snyder, R. D. (2008). Forecasting with
    Exponential Smoothing: The State Space Approach. Springer.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.ETS("multiplicative", "additive", "multiplicative").fit(X, y)
    >>> model.model_
    'ETS(M,A,M)'
    >>> list(model.forecast(12, level=95))
    ['forecast', 'lower_95', 'upper_95']
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "error": [Options(*(name for name, kind in SPELLINGS.items() if kind))],
        "trend": [Options(*SPELLINGS)],
        "seasonal": [Options(*SPELLINGS)],
        "damped": [bool],
        "alpha": [None, Real(0, 1)],
        "beta": [None, Real(0, 1)],
        "gamma": [None, Real(0, 1)],
        "phi": [None, Real(0, 1, closed="right")],
        "initial_level": [None, _FINITE],
        "initial_trend": [None, _FINITE],
        "initial_seasonal": [None, ListOf(_FINITE)],
        "method": [Options("full", "cautious")],
    }

    def __init__(
        self,
        error: str = "additive",
        trend: str | None = None,
        seasonal: str | None = None,
        damped: bool = False,
        *,
        season_length: int | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float | None = None,
        phi: float | None = None,
        initial_level: float | None = None,
        initial_trend: float | None = None,
        initial_seasonal: Any = None,
        method: str = "full",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.error = error
        self.trend = trend
        self.seasonal = seasonal
        self.damped = damped
        self.season_length = season_length
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.phi = phi
        self.initial_level = initial_level
        self.initial_trend = initial_trend
        self.initial_seasonal = initial_seasonal
        self.method = method
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _form(self, period: int) -> Form:
        error, trend, seasonal = (SPELLINGS[p] for p in (self.error, self.trend, self.seasonal))
        return Form(error, trend, seasonal, bool(self.damped), period if seasonal else 1)

    def _fit(self, history: Panel) -> None:
        self._check_settings(self._form(int(self.season_length or history.axis.season_length)))
        super()._fit(history)

    def _check_settings(self, form: Form) -> None:
        if form.damped and not form.trend:
            raise ValueError("damped=True needs a trend to damp. Set trend='additive' too.")
        if form.seasonal and form.season_length == 1:
            raise ValueError(
                "A seasonal ETS needs a season_length of at least 2, and none follows from the "
                "frequency of this data. Set season_length, or seasonal=None."
            )
        for names, present, setting in (
            (("beta", "initial_trend"), form.trend, "trend"),
            (("gamma", "initial_seasonal"), form.seasonal, "seasonal"),
            (("phi",), form.damped, "damped=True"),
        ):
            for name in names:
                if getattr(self, name) is not None and not present:
                    raise ValueError(f"{form} has no {name}. Leave it out, or set {setting}.")
        if self.initial_seasonal is not None and len(self.initial_seasonal) != form.season_length:
            raise ValueError(
                f"initial_seasonal has {len(self.initial_seasonal)} values, but the season has "
                f"{form.season_length} steps. Give one value for each."
            )
        if self.alpha is None and (self.beta or 0) + (self.gamma or 0) > 1:
            raise ValueError(
                f"No alpha lies between beta={self.beta} and 1 - gamma, with gamma={self.gamma}. "
                "Lower one of them, or fix alpha too."
            )

    def _fit_block(
        self, period: int, y: np.ndarray, first_steps: np.ndarray
    ) -> list[SmoothingState]:
        form = self._form(period)
        fixed = Fixed.of(self)
        season = f" with season length {form.season_length}" if form.seasonal else ""
        require_points(f"{form}{season}", count_estimated(form, fixed), y[0], "use a simpler form")
        if form.needs_positive:
            require_positive(str(form), y[0])
        fits = Estimation(y).fit(form, fixed, cautious=self.method == "cautious")
        if not np.isfinite(fits.log_likelihoods).all():
            raise ValueError(
                f"{form} cannot follow this series: its states explode, or fall to zero where "
                "they must stay positive. Use additive components, or fix fewer parameters."
            )
        variances = innovation_variance(form, fits.thetas, y, fits.n_estimated)
        return states_of(fits, variances, first_steps)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        kinds = ["additive", "multiplicative"] if hints.positive else ["additive"]
        offered = hints.season_lengths if self.season_length is None else (self.season_length,)
        periods = [m for m in offered if m > 1 and hints.n_observations >= 2 * m + 4]

        def choose(name: str, options: list[Any], *settings: str) -> Any:
            """A component whose parameters the user fixed stays as it is."""
            if any(getattr(self, setting) is not None for setting in settings):
                return getattr(self, name)
            return trial.suggest_categorical(name, options)

        trend = choose("trend", [None, "additive"], "beta", "phi", "initial_trend")
        seasonal = choose("seasonal", [None, *kinds * bool(periods)], "gamma", "initial_seasonal")
        params = {
            "error": choose("error", kinds),
            "trend": trend,
            "seasonal": seasonal,
            "damped": bool(SPELLINGS[trend]) and choose("damped", [False, True], "phi"),
        }
        if SPELLINGS[seasonal] and periods:
            params["season_length"] = choose("season_length", periods, "initial_seasonal")
        return params
