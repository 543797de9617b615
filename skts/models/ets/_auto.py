"""Exponential smoothing that chooses its form."""

from itertools import product
from math import sqrt
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._panel import Panel
from skts.core._params import AUTO_TARGET_TRANSFORMER, ListOf, Options
from skts.models._criteria import information_criterion
from skts.models._transformer_choice import suits_own_forms
from skts.models.ets._base import (
    SmoothingForecaster,
    SmoothingState,
    require_points,
    require_positive,
)
from skts.models.ets._estimate import BlockFits, Estimation, Fixed, count_estimated
from skts.models.ets._forecast import MEANS, innovation_variance, run_model
from skts.models.ets._form import SPELLINGS, Form
from skts.models.ets._positions import ALPHA
from skts.transforms._clip import Clipper

_ERRORS = [name for name, kind in SPELLINGS.items() if kind]
_NOTHING_FIXED = Fixed()
# Up to monthly data, a trend cannot pass for the season.
_LONGEST_SHORT_SEASON = 12
# The naive forecast's squared error is at most 4 times a series' variance, at a perfect zigzag.
_WORST_FIT = 4.0


class AutoETS(SmoothingForecaster):
    """Exponential smoothing in the form that an information criterion prefers, series by series.

    Up to 15 forms are fitted, as by R's `ets`. Multiplicative parts are tried only if all values
    are above zero, and a season only with two full seasons of data. A season of more than 12
    steps is kept whenever it wins among the forms without a trend. Missing values are skipped.
    **The columns of X are ignored**: for covariates, use `AutoSARIMA`, or wrap this model in
    `ResidualForecaster`.

    Parameters
    ----------
    season_length : int, optional
        Steps per season. By default it follows from the frequency.
    error, trend, seasonal : "auto", "additive", "multiplicative", None or list, default="auto"
        The kinds to choose from; None is no trend or no season. "auto" leaves out multiplicative
        trends, which forecast poorly. Numerically unstable mixes, such as additive errors with a
        multiplicative season, are tried only if nothing else is allowed.
    damped : "auto" or bool, default="auto"
        Whether a trend is damped.
    criterion : {"aicc", "aic", "bic"}, default="aicc"
    method : {"cautious", "full"}, default="cautious"
        How each form is estimated; see `ETS`. "full" reaches a higher likelihood, but chooses
        trends more often than R does, and takes longer.
    target_transformer : "auto", transformer or list of them, optional
        Applied to the target, in order, and undone on the forecasts. "auto" chooses from the
        training data: closed hours, a Box-Cox power or none, and the calendar's seasons.
        `target_transformer_` lists the choice.
    n_jobs : int, optional
        Processes that share the series of a panel.
    random_state : int, default=0
        Seeds simulated intervals.

    Attributes
    ----------
    model_ : str
        The chosen form, such as "ETS(M,Ad,M)".
    candidates_ : DataFrame
        The forms tried, best first, with their criteria. `delta` is the distance from the best,
        and `within_2` marks those that the data supports about as well.
    params_, states_, variance_, log_likelihood_, aic_, aicc_, bic_, season_length_
        As for `ETS`.

    References
    ----------
    Hyndman, R. J. and Khandakar, Y. (2008). Automatic time series forecasting: the forecast
    package for R. Journal of Statistical Software, 27(3).

    Hyndman, R. J., Koehler, A. B., Ord, J. K. and Snyder, R. D. (2008). Forecasting with
    Exponential Smoothing: The State Space Approach. Springer.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.AutoETS().fit(X, y).model_
    'ETS(M,Ad,M)'
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "error": [Options("auto", *_ERRORS), ListOf(Options(*_ERRORS))],
        "trend": [Options("auto", *SPELLINGS), ListOf(Options(*SPELLINGS))],
        "seasonal": [Options("auto", *SPELLINGS), ListOf(Options(*SPELLINGS))],
        "damped": [Options("auto"), bool],
        "criterion": [Options("aicc", "aic", "bic")],
        "method": [Options("cautious", "full")],
        "target_transformer": AUTO_TARGET_TRANSFORMER,
    }

    def __init__(
        self,
        season_length: int | None = None,
        *,
        error: Any = "auto",
        trend: Any = "auto",
        seasonal: Any = "auto",
        damped: bool | str = "auto",
        criterion: str = "aicc",
        method: str = "cautious",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.season_length = season_length
        self.error = error
        self.trend = trend
        self.seasonal = seasonal
        self.damped = damped
        self.criterion = criterion
        self.method = method
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def candidates_(self) -> pd.DataFrame:
        return self._stacked_per_series(_candidate_table)

    def _choose_transformers(self, history: Panel) -> list[Any]:
        if not self._must_stay_positive() and suits_own_forms(history, self.season_length):
            return [Clipper("auto")]
        return super()._choose_transformers(history)

    def _must_stay_positive(self) -> bool:
        parts = (self.error, self.trend, self.seasonal)
        return any(_choices(part, []) == ["multiplicative"] for part in parts)

    def _fit_block(
        self, period: int, y: np.ndarray, first_steps: np.ndarray
    ) -> list[SmoothingState]:
        estimation = Estimation(y)
        fits = [
            estimation.fit(form, _NOTHING_FIXED, cautious=self.method == "cautious")
            for form in self._suitable_forms(y[0], period)
        ]
        names = [str(fit.form) for fit in fits]
        states = []
        for row, step in enumerate(first_steps.tolist()):
            ranked = self._ranked([fit.log_likelihoods.item(row) for fit in fits], fits, period)
            if not ranked:
                raise ValueError("No allowed ETS form can follow this series. Allow additive ones.")
            each = (_state(fits[i], y, row, step) for i in ranked)
            sound = ((rank, one) for rank, one in enumerate(each) if not _explodes(one, y[row]))
            rank, state = next(sound, None) or (0, _state(fits[ranked[0]], y, row, step))
            ranked = ranked[rank:]
            state.candidates = {
                names[i]: (fits[i].log_likelihoods.item(row), fits[i].n_estimated) for i in ranked
            }
            state.ranked_by = self.criterion
            states.append(state)
        return states

    def _ranked(
        self, log_likelihoods: list[float], fits: list[BlockFits], period: int
    ) -> list[int]:
        """The positions of the forms that suit one series, best first."""

        def score(i: int) -> float:
            criterion = information_criterion(
                self.criterion, log_likelihoods[i], fits[i].n_estimated, fits[i].n_observations
            )
            # Rounding lets the earlier, simpler form win among exact fits.
            return round(criterion, 6)

        ranked = sorted(
            (i for i, value in enumerate(log_likelihoods) if value > -np.inf), key=score
        )
        if period > _LONGEST_SHORT_SEASON:
            # A quick trend can trace a long, smooth season one step ahead, but no further.
            level_only = next((fits[i].form for i in ranked if not fits[i].form.trend), None)
            if level_only and level_only.seasonal:
                return [i for i in ranked if fits[i].form.seasonal]
        return ranked

    def _allowed_forms(self, period: int) -> list[Form]:
        kinds = ["additive", "multiplicative"]
        forms = [
            Form(error, trend, seasonal, damped, period if seasonal else 1)
            for error, seasonal, trend, damped in product(
                _choices(self.error, kinds),
                _choices(self.seasonal, [None, *kinds]),
                _choices(self.trend, [None, "additive"]),
                [False, True] if isinstance(self.damped, str) else [bool(self.damped)],
            )
            if (trend or not damped) and (period > 1 or not seasonal)
        ]
        if not forms:
            raise ValueError(
                "These settings allow no ETS form: damped=True needs a trend, and a season needs "
                "a season_length of at least 2."
            )
        return forms

    def _suitable_forms(self, y: np.ndarray, period: int) -> list[Form]:
        forms = self._allowed_forms(period)
        n = np.count_nonzero(~np.isnan(y))
        if np.nanmin(y) <= 0:
            if all(form.needs_positive for form in forms):
                require_positive("Each allowed ETS form", y)
            forms = [form for form in forms if not form.needs_positive]
        forms = [form for form in forms if _is_stable(form)] or forms
        sizes = {form: count_estimated(form, _NOTHING_FIXED) for form in forms}
        simplest = min(forms, key=sizes.__getitem__)
        require_points("AutoETS", sizes[simplest], y, "use Naive")

        def needed(form: Form) -> int:  # AICc is defined from two spare points on
            return max(sizes[form] + 2, 2 * form.season_length)

        suitable = [form for form in forms if n >= needed(form)]
        seasonal = [form for form in forms if form.seasonal]
        if not suitable:
            warn_fallback(
                f"AutoETS needs {needed(simplest)} points to compare forms, but the series has "
                f"{n}, so it uses {simplest}."
            )
        elif seasonal and not any(form.seasonal for form in suitable):
            warn_fallback(
                f"AutoETS needs {min(map(needed, seasonal))} points for a season of {period}, but "
                f"the series has {n}, so it is fitted without one. Set seasonal=None to say so."
            )
        return suitable or [simplest]

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        params = {
            "criterion": trial.suggest_categorical("criterion", ["aicc", "bic"]),
            "method": trial.suggest_categorical("method", ["cautious", "full"]),
        }
        if isinstance(self.damped, str) and any(_choices(self.trend, ["additive"])):
            params["damped"] = trial.suggest_categorical("damped", ["auto", True, False])
        periods = [m for m in hints.season_lengths if hints.n_observations >= 2 * m + 4]
        if self.season_length is None and len(periods) > 1:
            params["season_length"] = trial.suggest_categorical("season_length", periods)
        return params


def _state(fits: BlockFits, y: np.ndarray, row: int, first_step: int) -> SmoothingState:
    own = slice(row, row + 1)
    variance = innovation_variance(fits.form, fits.thetas[own], y[own], fits.n_estimated)
    return SmoothingState(fits.of_series(row), variance.item(), first_step)


def _explodes(state: SmoothingState, y: np.ndarray) -> bool:
    """Whether a form with relative errors is at odds with the series that it was fitted to.

    Spikes can win it the likelihood all the same, which hardly minds a forecast far too high.
    """
    fit = state.fit
    if fit.form.error != "multiplicative" or not state.variance:
        return False
    # Each step multiplies the level by 1 + alpha * error, and the variance compounds with it.
    spread = max(fit.theta[ALPHA] * sqrt(state.variance), np.finfo(float).tiny)
    stays_positive = NormalDist().cdf(1 / spread) ** fit.n_observations
    if stays_positive < 0.5:
        return True
    errors = y - run_model(fit.form, fit.theta, y)[:, MEANS]
    return bool(np.nanmean(errors**2) > _WORST_FIT * np.nanvar(y))


def _candidate_table(state: SmoothingState) -> pd.DataFrame:
    n = state.fit.n_observations
    rows = [
        {"model": model, "log_likelihood": value}
        | {name: information_criterion(name, value, k, n) for name in ("aic", "aicc", "bic")}
        for model, (value, k) in state.candidates.items()
    ]
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))
    # Two infinite criteria, as for a very short series, differ by NaN: a tie.
    delta = (table[state.ranked_by] - table.loc[1, state.ranked_by]).fillna(0.0)
    return table.assign(delta=delta, within_2=delta <= 2)


def _choices(setting: Any, automatic: list[Any]) -> list[str | None]:
    if setting is None or isinstance(setting, str):
        return automatic if setting == "auto" else [SPELLINGS[setting]]
    return list(dict.fromkeys(SPELLINGS[item] for item in setting))


def _is_stable(form: Form) -> bool:
    """False for forms that divide by a state which their errors can carry to zero."""
    if form.error == "additive":
        return not form.needs_positive
    return (form.trend, form.seasonal) != ("multiplicative", "additive")
