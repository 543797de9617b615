"""The forecasting model of Taylor and Letham (2018), known as Prophet."""

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._hints import SearchHints
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._params import Integer, ListOf, Options, Real, check_value
from skts.features._holidays import HolidayFeatures
from skts.models._causes import Terms, covariate_causes
from skts.models.additive._additive_state import (
    AdditiveState,
    Bounds,
    blocked_design,
    measure_uncertainty,
)
from skts.models.additive._additive_terms import (
    Effects,
    Trend,
    covariate_position,
    learn_effects,
    place_changepoints,
)
from skts.models.additive._curve import (
    CurveForecaster,
    training_rows,
    training_weights,
    warn_if_saturated,
)
from skts.models.additive._dates import elapsed, step_length
from skts.models.additive._design import check_width
from skts.models.additive._estimates import Estimates, normal_log_likelihood
from skts.models.additive._posterior_mode import Mode, Structure, find_mode

_LINE_PRIOR_SCALE = 5.0
_LEAST_PRIOR_SCALE = 1e-6  # a constant target has no spread
_AUTO_HALF_LIFE = 0.1  # of the training span
_POSITIVE = Real(0, math.inf, "neither")
_FINITE = Real(-math.inf, math.inf, "neither")
_HOLIDAYS = [str, Mapping, HolidayFeatures]


class AdditiveForecaster(CurveForecaster):
    """A trend that may change its slope, plus seasons, holidays and covariates.

    This is the model of Taylor and Letham (2018), known as Prophet, with the same priors. It
    takes gaps and irregular timestamps, and predicts at any time from the first observation on.

    Parameters
    ----------
    trend : {"linear", "flat", "logistic"}, default="linear"
        A logistic trend saturates between `floor` and `cap`.
    cap, floor : float or str, default=None and 0
        The limits of a logistic trend: numbers, or names of columns of `X`. They are on the
        transformed scale if there is a `target_transformer`.
    changepoints : int or list of dates, default=25
        Where the slope may change: at these times, or at this many evenly spaced rows. A short
        series gets fewer.
    changepoint_range : float, default=0.8
        The share of the rows, from the start, that evenly spaced changepoints cover.
    damping_half_life : float, str, timedelta or None, default="auto"
        The steps, or a duration such as "365D", over which the slope halves after the training
        data ends. "auto" is a tenth of the training span. None keeps the last slope for ever,
        as Prophet does. A logistic trend is damped only by a stated half-life.
    seasonalities : dict, "auto" or None, default="auto"
        Periods and their Fourier orders, as for `FourierFeatures`: ``{"year": 10, 28: 3}``.
        "auto" takes the day, the week and the year where the data covers two of them.
    conditional_seasonalities : dict, optional
        Seasons that apply only where a column of `X` is true: ``{"in_season": {"week": 3}}``.
    holidays : str, dict, HolidayFeatures or a list of these, optional
        A country such as "US", whose holidays each get an effect; a dict from an event's name to
        its dates; or a `HolidayFeatures`, whose `before` and `after` give windows.
    multiplicative : bool or list of str, default=False
        Whether terms scale with the trend instead of adding to it. A list names those that do:
        columns of `components`, or "seasonal", "holidays" and "covariates" for all of a kind.
    effect_signs : dict, optional
        Effects that may not be negative (1) or not positive (-1), as in ``{"price": -1}``. A key
        is a covariate or a holiday as `params_` names it, or "holidays" or "covariates" for all.
    changepoint_prior_scale : float, default=0.05
        The scale of the Laplace prior on changes of slope. Larger lets the trend bend more.
    seasonality_prior_scale, holiday_prior_scale, covariate_prior_scale : float, default=10
        The deviations of the normal priors on those terms. Smaller shrinks them.
    target_transformer : transformer or list of transformers, optional
        Applied to the target before fitting, and undone on forecasts.
    n_jobs : int, optional
        How many series of a panel to fit at once.
    random_state : int, Generator or None, default=0
        Seeds the paths that a logistic trend's intervals are read off.

    Attributes
    ----------
    params_ : Series
        The trend's `intercept` and first `slope` per step, and each other column's effect per
        unit: in the target's units, or as a share of the trend if it is multiplicative. Covariates
        other than 0/1 flags count from their training mean.
    changepoints_ : Series
        The change of slope per step at each changepoint; most are zero.
    effective_df_ : Series
        The effective degrees of freedom of each component.
    log_likelihood_, aic_, aicc_, bic_ : float
        For independent errors, with the effective degrees of freedom as the parameter count.

    References
    ----------
    Taylor and Letham (2018), "Forecasting at scale".

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_births()
    >>> model = skts.AdditiveForecaster(holidays="US").fit(X[:"1987"], y[:"1987"])
    >>> parts = model.components(X.loc["1988":])
    >>> list(parts)
    ['trend', 'seasonal_week', 'seasonal_year', 'holidays']
    >>> bool(parts.loc["1988-07-04", "holidays"] < -500)
    True
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "trend": [Options("linear", "flat", "logistic")],
        "cap": [None, _FINITE, str],
        "floor": [_FINITE, str],
        "changepoints": [Integer(0, 1000), ListOf(object, allow_empty=True), pd.Series],
        "changepoint_range": [Real(0, 1, "right")],
        "damping_half_life": [None, Real(0), str, timedelta],
        "seasonalities": [None, Options("auto"), Mapping],
        "conditional_seasonalities": [None, Mapping],
        "holidays": [None, *_HOLIDAYS, ListOf(*_HOLIDAYS, allow_empty=True)],
        "multiplicative": [bool, ListOf(str, allow_empty=True)],
        "effect_signs": [None, Mapping],
        "changepoint_prior_scale": [_POSITIVE],
        "seasonality_prior_scale": [_POSITIVE],
        "holiday_prior_scale": [_POSITIVE],
        "covariate_prior_scale": [_POSITIVE],
    }

    def __init__(
        self,
        *,
        trend: str = "linear",
        cap: float | str | None = None,
        floor: float | str = 0.0,
        changepoints: int | Sequence[Any] = 25,
        changepoint_range: float = 0.8,
        damping_half_life: float | str | timedelta | None = "auto",
        seasonalities: Mapping[str | float, int] | str | None = "auto",
        conditional_seasonalities: Mapping[str, Mapping[str | float, int]] | None = None,
        holidays: Any = None,
        multiplicative: bool | Sequence[str] = False,
        changepoint_prior_scale: float = 0.05,
        seasonality_prior_scale: float = 10.0,
        holiday_prior_scale: float = 10.0,
        covariate_prior_scale: float = 10.0,
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        effect_signs: Mapping[str, int] | None = None,
    ) -> None:
        self.trend = trend
        self.cap = cap
        self.floor = floor
        self.changepoints = changepoints
        self.changepoint_range = changepoint_range
        self.damping_half_life = damping_half_life
        self.seasonalities = seasonalities
        self.conditional_seasonalities = conditional_seasonalities
        self.holidays = holidays
        self.multiplicative = multiplicative
        self.changepoint_prior_scale = changepoint_prior_scale
        self.seasonality_prior_scale = seasonality_prior_scale
        self.holiday_prior_scale = holiday_prior_scale
        self.covariate_prior_scale = covariate_prior_scale
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.effect_signs = effect_signs

    @property
    def changepoints_(self) -> Any:
        """The change of slope per step at each changepoint; for a panel, by series and time."""
        changes = self._per_series(lambda state: [state.changes])
        if self._layout.keys is None:
            return changes[0]
        return pd.concat([one for (one,) in changes], keys=changes.index)

    def _kept_static(self) -> list[str]:
        return [*self._bound_columns(), *(self.conditional_seasonalities or {})]

    def _bound_columns(self) -> list[str]:
        return [bound for bound in (self.floor, self.cap) if isinstance(bound, str)]

    def _fit(self, history: Panel) -> None:
        if self.trend == "logistic" and self.cap is None:
            raise ValueError('trend="logistic" needs a cap: a number, or a column of X.')
        if self.trend != "logistic" and (self.cap is not None or self.floor != 0):
            raise ValueError('cap and floor apply only to trend="logistic". Set it, or drop them.')
        for condition, periods in (self.conditional_seasonalities or {}).items():
            check_value(f"conditional_seasonalities[{condition!r}]", periods, [Mapping])
        for name, sign in (self.effect_signs or {}).items():
            check_value(f"effect_signs[{name!r}]", sign, [Integer(-1, 1)])
        super()._fit(history)

    def _fit_series(self, series: SeriesData) -> AdditiveState:
        name = type(self).__name__
        rows = training_rows(series, np.isnan(series.X).any(axis=1), name)
        weights = training_weights(series, rows)
        for column in self._bound_columns():
            covariate_position(series, column, "cap or floor")
        bounds = Bounds(self.floor, 1.0 if self.cap is None else self.cap)
        floor, room = (values[rows] for values in bounds.read(series))
        y = series.y[rows] - floor
        times = series.times[rows]
        scale = float(np.abs(y).max()) or 1.0
        y = y / scale
        cap = room / scale

        conditional = self.conditional_seasonalities or {}
        effects = learn_effects(
            series, rows, self.seasonalities, conditional, self.holidays, self._bound_columns()
        )
        # With more, a short series could be fitted exactly, which the posterior would prefer.
        room_left = (len(rows) - int(np.count_nonzero(effects.gain)) - 2) // 2
        wanted = 0 if self.trend == "flat" else self.changepoints
        changepoints = place_changepoints(series, times, wanted, self.changepoint_range, room_left)
        trend = self._trend(series, times, changepoints)
        structure = self._structure(trend, effects, times, y)
        check_width(len(structure.sparse))
        design = blocked_design(trend, effects, times, series.X[rows], cache=True)
        start = _start(structure, trend, times, y, cap)
        signs = np.r_[np.zeros(structure.n_trend), effects.signs(self.effect_signs or {})]
        mode = find_mode(structure, design, y, cap, start, weights, signs)

        warn_if_saturated(len(y), mode.effective_df.sum(), name)
        variance = mode.squared_error / max(len(y) - mode.effective_df.sum(), 0.5)
        changes = mode.coefficients[structure.sparse]
        per_step = step_length(series.axis) / trend.span
        units = np.r_[1.0, np.full(structure.n_trend - 1, per_step), effects.gain]
        is_relative = structure.multiplied.copy()
        is_relative[: structure.n_trend] = structure.logistic
        units *= np.where(is_relative, 1.0, scale)
        noise_variance, covariance_root, drift = measure_uncertainty(
            structure, trend, design, trend.scaled(times), y, cap, mode, variance, weights
        )
        return AdditiveState(
            trend=trend,
            effects=effects,
            bounds=bounds,
            structure=structure,
            scale=scale,
            coefficients=mode.coefficients,
            covariance_root=covariance_root,
            variance=noise_variance,
            drift=drift,
            changes=pd.Series(changes * units[structure.sparse], changepoints, name="change"),
            estimates=self._estimates(structure, effects, mode, units, scale, variance, len(y)),
        )

    def _trend(self, series: SeriesData, times: pd.Index, changepoints: pd.Index) -> Trend:
        start, end = elapsed(times[[0, -1]])
        span = end - start
        half_life = self.damping_half_life
        if half_life is None or (half_life == "auto" and self.trend == "logistic"):
            share = math.inf
        elif half_life == "auto":
            share = _AUTO_HALF_LIFE
        elif isinstance(half_life, str | timedelta):
            share = _duration_in_days(half_life, series) / span
        else:
            share = half_life * step_length(series.axis) / span
        return Trend(
            start, span, self.trend != "flat", (elapsed(changepoints) - start) / span, share
        )

    def _structure(
        self, trend: Trend, effects: Effects, times: pd.Index, y: np.ndarray
    ) -> Structure:
        line = [_LINE_PRIOR_SCALE] * (1 + trend.sloped)
        changes = [self.changepoint_prior_scale] * len(trend.changepoints)
        by_kind = {
            "seasonal": self.seasonality_prior_scale,
            "holidays": self.holiday_prior_scale,
            "covariates": self.covariate_prior_scale,
        }
        chosen = self.multiplicative
        if isinstance(chosen, bool | np.bool_):
            chosen = list(by_kind) if chosen else []
        known = list(dict.fromkeys([*by_kind, *effects.groups]))
        if unknown := [name for name in chosen if name not in known]:
            raise ValueError(
                f"multiplicative names {unknown[0]!r}, which is no term of this model. "
                f"Choose among: {first_few(map(repr, known), limit=12)}."
            )
        multiplied = np.isin(effects.kinds, chosen) | np.isin(effects.groups, chosen)
        n_trend = len(line) + len(changes)
        scales = np.array([by_kind[kind] for kind in effects.kinds], dtype=float)
        # Over part of a cycle, huge waves can cancel each other or the trend. A prior of the size
        # of the data's own spread rules those out.
        partly_seen = effects.has_gaps(times)
        scales[partly_seen] = np.minimum(scales[partly_seen], max(y.std(), _LEAST_PRIOR_SCALE))
        return Structure(
            n_trend=n_trend,
            logistic=self.trend == "logistic",
            prior_scales=np.concatenate([line, changes, scales]),
            sparse=np.repeat([False, True, False], [len(line), len(changes), len(multiplied)]),
            multiplied=np.r_[np.zeros(n_trend, dtype=bool), multiplied],
        )

    def _estimates(
        self,
        structure: Structure,
        effects: Effects,
        mode: Mode,
        units: np.ndarray,
        scale: float,
        variance: float,
        n: int,
    ) -> Estimates:
        shown = ~structure.sparse
        errors = np.sqrt(variance * (mode.covariance_root**2).sum(axis=1))
        effective_df: dict[str, float] = {}
        groups = ["trend"] * structure.n_trend + effects.groups
        for group, spent in zip(groups, mode.effective_df.tolist(), strict=True):
            effective_df[group] = effective_df.get(group, 0.0) + spent
        return Estimates(
            title=f"Additive model with a {self.trend} trend",
            names=["intercept", "slope"][: structure.n_trend] + effects.names,
            values=(mode.coefficients * units)[shown],
            standard_errors=(errors * units)[shown],
            effective_df=effective_df,
            spread={"variance": variance * scale**2},
            log_likelihood=normal_log_likelihood(mode.squared_error, n) - n * math.log(scale),
            n_observations=n,
        )

    def _mean(self, state: AdditiveState, rows: SeriesData) -> np.ndarray:
        return state.mean(rows)

    def _parts(self, state: AdditiveState, rows: SeriesData) -> dict[str, np.ndarray]:
        return state.parts(rows)

    def _terms(self, state: AdditiveState, rows: SeriesData) -> Terms:
        return state.terms(rows, covariate_causes(self._levels))

    def _in_season_gaps(self, state: AdditiveState, rows: SeriesData) -> np.ndarray:
        return state.effects.in_gaps(rows.times, rows.X)

    def _std_series(
        self, state: AdditiveState, series: SeriesData, future: SeriesData
    ) -> np.ndarray | None:
        return None if state.structure.logistic else state.std(future)

    def _simulate_series(
        self,
        state: AdditiveState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        return state.simulate(future, n_paths, rng)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        ranges = {"seasonality_prior_scale": (0.003, 10.0)}
        if self.holidays is not None:
            ranges["holiday_prior_scale"] = (0.003, 10.0)
        if self.trend != "flat":
            ranges["changepoint_prior_scale"] = (0.001, 0.5)
            ranges["damping_half_life"] = (hints.horizon / 4, hints.horizon * 50.0)
        free = self._left_at_default()
        params = {
            name: trial.suggest_float(name, *ends, log=True)
            for name, ends in ranges.items()
            if name in free
        }
        if self.trend != "flat" and {"changepoints", "changepoint_range"} <= free:
            params["changepoint_range"] = trial.suggest_float("changepoint_range", 0.7, 0.98)
        if hints.positive and "multiplicative" in free:
            params["multiplicative"] = trial.suggest_categorical("multiplicative", [False, True])
        return params


def _start(
    structure: Structure, trend: Trend, times: pd.Index, y: np.ndarray, cap: np.ndarray
) -> np.ndarray:
    """A straight line through the data, and no other effect."""
    start = np.zeros(len(structure.sparse))
    if structure.logistic:
        share = np.clip(y / cap, 0.01, 0.99)
        y = np.log(share / (1 - share))
    start[0] = y.mean()
    if trend.sloped:
        time = trend.scaled(times)
        start[1] = (time - time.mean()) @ y / (len(y) * time.var())
        start[0] -= start[1] * time.mean()
    return start


def _duration_in_days(duration: str | timedelta, series: SeriesData) -> float:
    try:
        days = pd.Timedelta(duration) / pd.Timedelta(days=1)
    except ValueError:
        days = math.nan
    # pandas would read a bare number in quotes as nanoseconds.
    if not (days >= 0 and series.axis.has_dates) or str(duration).strip().isdigit():
        raise ValueError(
            f"damping_half_life={duration!r} is no duration for these data. Give a number of "
            "steps or, where the rows have dates, a duration such as '365D'."
        )
    return days
