"""A generalised additive model of time, the calendar and covariates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import first_few, warn_fallback
from skts.core._hints import SearchHints
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._params import Integer, Options
from skts.core._warnings import warn
from skts.models._causes import Terms
from skts.models.additive._curve import (
    CurveForecaster,
    training_rows,
    training_weights,
    warn_if_saturated,
)
from skts.models.additive._dates import elapsed, shown_cycles
from skts.models.additive._design import BlockedDesign, check_width
from skts.models.additive._estimates import Estimates, normal_log_likelihood
from skts.models.additive._formula import Part, parse_formula
from skts.models.additive._gam_state import GAMState, blocked_design, measure_drift
from skts.models.additive._gam_terms import (
    DEFAULT_SIZE,
    Term,
    Variable,
    find_variable,
    learn_margin,
)
from skts.models.additive._residual_spread import autocorrelation_factor, recent_variance_ratio
from skts.models.additive._smoothing import (
    MAX_LOG_MEAN,
    Penalties,
    Smoothed,
    count_log_likelihood,
    smooth_counts,
    smooth_gaussian,
)

# The precision of a vague prior on every coefficient. It settles collinear terms, and keeps the
# effect of a level whose counts are all zero finite.
_VAGUE_GAUSSIAN = 1e-6
_VAGUE_COUNTS = 1e-3
_EXTRAPOLATIONS = ("damped", "flat", "linear")
_OVERDISPERSED = 2.0
_ROWS_PER_KNOT = 8
_ROWS_FOR_SEASONAL_DAYS = 5000


class GAMForecaster(CurveForecaster):
    """A generalised additive model: smooth curves and factors, for amounts or counts.

    Each curve is a cubic regression spline whose smoothness is chosen by restricted maximum
    likelihood. The model takes gaps and irregular timestamps.

    Parameters
    ----------
    family : {"gaussian", "poisson", "negative_binomial"}, default="gaussian"
        The two for counts have a log link, so nothing they forecast is negative. Take the
        negative binomial where the variance exceeds the mean.
    formula : str, optional
        Terms joined by ``+``. ``a * b`` gives both terms and their interaction, which is shrunk
        towards zero as far as the data suggests. A term written twice keeps its first size.

        - ``spline(x, size=10)``: a curve with `size` knots;
        - ``cyclic(year, size=10)``: a season, by its name ("day", "week", ...) or in steps;
          ``cyclic(x, period=360)`` for a covariate;
        - ``factor(x)``: an effect for each value; ``factor(x == 21)`` for one value;
        - ``linear(x)``: a straight line;
        - ``...``: each covariate not named elsewhere, as a factor if it is text, a line if it has
          few values, and otherwise a spline. Without it, those covariates are not used.

        `x` is ``time``, a covariate, or a field of `CalendarFeatures` such as ``day_of_week``.
        By default: a spline of time, the seasons that the data covers twice, and ``...``.
    trend_size : int, optional
        The knots of a ``spline(time)`` that states no size. By default up to 10, and few enough
        not to compete with the seasons.
    extrapolation : {"damped", "flat", "linear"}, default="damped"
        How every spline goes on outside its training range: along its last slope, which halves
        over each third of the mean distance between knots; at its last value; or along its last
        slope for ever.
    target_transformer : transformer or list of transformers, optional
        Applied to the target before fitting, and undone on forecasts.
    n_jobs : int, optional
        How many series of a panel to fit at once.

    Attributes
    ----------
    formula_ : str
        The formula that was fitted.
    params_ : Series
        The coefficients of the terms that are not smooth, on the log scale for counts. A
        factor's are differences from its level that is not listed. Lines other than 0/1 flags
        count from their training mean.
    effective_df_ : Series
        The effective degrees of freedom of each term. A spline's is near 1 if it came out
        straight, and near ``size - 1`` if it could use more knots.
    dispersion_ : float
        For the negative binomial, whose variance is ``mean + dispersion_ * mean**2``; else 0.
    log_likelihood_, aic_, aicc_, bic_ : float
        For independent errors, with the effective degrees of freedom as the parameter count.

    References
    ----------
    Wood (2017), "Generalized additive models: an introduction with R", second edition.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_births()
    >>> formula = "spline(time) + cyclic(year) + factor(day_of_week) * factor(day_of_month == 13)"
    >>> model = skts.GAMForecaster("negative_binomial", formula=formula).fit(X, y)
    >>> bool(model.params_["day_of_month == 13"] < 0)
    True
    >>> model.forecast(7, level=90).shape
    (7, 3)
    """

    _takes_frames = True
    _parameter_constraints: dict[str, list[Any]] = {
        "family": [Options("gaussian", "poisson", "negative_binomial")],
        "formula": [None, str],
        "trend_size": [None, Integer(3, 1000)],
        "extrapolation": [Options(*_EXTRAPOLATIONS)],
    }

    def __init__(
        self,
        family: str = "gaussian",
        *,
        formula: str | None = None,
        trend_size: int | None = None,
        extrapolation: str = "damped",
        target_transformer: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.formula = formula
        self.trend_size = trend_size
        self.extrapolation = extrapolation
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    @property
    def formula_(self) -> Any:
        return self._per_series(lambda state: state.formula, "formula")

    @property
    def dispersion_(self) -> Any:
        return self._per_series(lambda state: state.dispersion, "dispersion")

    def _fit(self, history: Panel) -> None:
        if self.formula is not None:
            parse_formula(self.formula)  # A slip is reported once, not for every series.
        super()._fit(history)

    def _past_only_covariates(self) -> list[str]:
        """Covariates that the formula leaves out need no future values."""
        formula = parse_formula(next(iter(self._states.values())).formula)
        named = {part.variable for term in formula.terms for part in term}
        names = [] if formula.takes_rest else self._layout.covariates.names
        return [name for name in names if name not in named]

    def _fit_series(self, series: SeriesData) -> GAMState:
        is_count = self.family != "gaussian"
        if is_count and (negative := series.y < 0).any():
            raise ValueError(
                f"The {self.family} family is for counts, but y is negative at "
                f'{first_few(series.times[negative])}. Use family="gaussian".'
            )
        formula = _automatic_formula(series) if self.formula is None else self.formula
        terms, rows = self._learn_terms(formula, series)
        check_width(1 + sum(term.width for term in terms))
        # A level that occurs only in rows left out is not an error yet.
        training = replace(series, given=np.zeros(len(series), dtype=bool))
        design = blocked_design(terms, training, rows, cache=True)
        y = series.y[rows]
        weights = training_weights(series, rows)
        fit = self._smooth(design, y, weights, terms)
        warn_if_saturated(len(y), fit.effective_df.sum(), type(self).__name__)
        if not fit.converged:
            warn_fallback(
                f"{type(self).__name__} did not converge, and keeps its last estimates. Use "
                "fewer or smaller terms."
            )
        time = elapsed(series.times[rows])
        drift, link, residuals = measure_drift(
            terms, fit, design, time, y, weights, is_count=is_count
        )
        if self.family == "poisson":
            _warn_if_overdispersed(y, link, fit.effective_df.sum())
        # The spread of counts follows from their mean.
        recent = 1.0 if is_count else recent_variance_ratio(residuals)
        inflation = recent * autocorrelation_factor(residuals)
        return GAMState(
            formula=formula,
            terms=terms,
            is_count=is_count,
            coefficients=fit.coefficients,
            covariance_root=fit.covariance_root * np.sqrt(inflation),
            variance=fit.scale * recent,
            dispersion=fit.dispersion,
            drift=drift,
            estimates=self._estimates(terms, fit, link, y, weights),
        )

    def _learn_terms(self, text: str, series: SeriesData) -> tuple[list[Term], np.ndarray]:
        """The terms that vary in training, and the rows to train on."""
        assert series.covariates is not None
        formula = parse_formula(text)
        times = series.times
        products = list(formula.terms)
        variables = {part: find_variable(part, series) for term in products for part in term}
        if formula.takes_rest:
            used = {v.name for v in variables.values() if v.source == "covariate"}
            for name in [name for name in series.covariates if name not in used]:
                label = f"{name} (covariate)" if name in ("time", "intercept") else name
                part = _automatic_part(series.covariates[name], label)
                variables[part] = Variable("covariate", name, series.axis)
                products.append((part,))
        values = {part: variable.read(series, times) for part, variable in variables.items()}
        lacking = np.any([np.zeros(len(series), dtype=bool), *map(pd.isna, values.values())], 0)
        rows = training_rows(series, lacking, type(self).__name__)

        margins = {}
        for part, variable in variables.items():
            sized = part
            if variable.source == "time" and part.size is None:
                sized = replace(part, size=self.trend_size or _trend_size(series, rows))
            margins[part] = learn_margin(sized, variable, values[part][rows], self.extrapolation)
        if constant := [part.name for part, margin in margins.items() if margin is None]:
            warn_fallback(
                "These terms are constant in training, so they get no effect: "
                f"{first_few(constant, limit=8)}."
            )
        found = ([margins[part] for part in product] for product in products)
        return [Term([m for m in term if m]) for term in found if all(term)], rows

    def _smooth(
        self, design: BlockedDesign, y: np.ndarray, weights: np.ndarray | None, terms: list[Term]
    ) -> Smoothed:
        starts = np.cumsum([1, *(term.width for term in terms)])
        learned = [
            np.pad(penalty, (start, starts[-1] - start - term.width))
            for term, start in zip(terms, starts, strict=False)
            for penalty in term.penalties()
        ]
        vague = _VAGUE_GAUSSIAN if self.family == "gaussian" else _VAGUE_COUNTS
        penalties = Penalties(np.full(starts[-1], vague), np.reshape(learned, (-1, starts[-1])))
        if self.family != "gaussian":
            return smooth_counts(
                design, y, penalties, weights, overdispersed=self.family != "poisson"
            )
        centre = y.mean()
        scale = y.std() or 1.0
        fit = smooth_gaussian(design, (y - centre) / scale, penalties, weights)
        return replace(
            fit,
            coefficients=fit.coefficients * scale + centre * (np.arange(starts[-1]) == 0),
            covariance_root=fit.covariance_root * scale,
            scale=fit.scale * scale**2,
        )

    def _estimates(
        self,
        terms: list[Term],
        fit: Smoothed,
        link: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray | None,
    ) -> Estimates:
        names = ["intercept"]
        places = [0]
        units = [1.0]
        effective_df = {"intercept": float(fit.effective_df[0])}
        start = 1
        for term in terms:
            labels = term.labels()
            names += labels
            places += range(start, start + len(labels))
            units += [math.prod(1 / margin.scale for margin in term.margins)] * len(labels)
            effective_df[term.name] = float(fit.effective_df[start : start + term.width].sum())
            start += term.width
        if self.family == "gaussian":
            spread = {"variance": fit.scale}
            squared_error = len(y) * float(np.average((y - link) ** 2, weights=weights))
            log_likelihood = normal_log_likelihood(squared_error, len(y))
        else:
            spread = {} if self.family == "poisson" else {"dispersion": fit.dispersion}
            log_likelihood = count_log_likelihood(y, link, fit.dispersion, weights)
        return Estimates(
            title=f"GAM of the {self.family.replace('_', ' ')} family",
            names=names,
            values=fit.coefficients[places] * units,
            standard_errors=np.linalg.norm(fit.covariance_root[places], axis=1) * units,
            effective_df=effective_df,
            spread=spread,
            log_likelihood=log_likelihood,
            n_observations=len(y),
        )

    def _mean(self, state: GAMState, rows: SeriesData) -> np.ndarray:
        return state.mean(rows)

    def _parts(self, state: GAMState, rows: SeriesData) -> dict[str, np.ndarray]:
        return state.parts(rows)

    def _terms(self, state: GAMState, rows: SeriesData) -> Terms:
        return state.causes(rows)

    def _in_season_gaps(self, state: GAMState, rows: SeriesData) -> np.ndarray:
        return state.in_season_gaps(rows)

    def _neutral_part(self) -> float:
        return float(self.family != "gaussian")

    def _quantiles_series(
        self, state: GAMState, series: SeriesData, future: SeriesData, quantiles: np.ndarray
    ) -> np.ndarray:
        return state.quantiles(future, quantiles)

    def _simulate_series(
        self,
        state: GAMState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        return state.simulate(future, n_paths, rng)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        # The smoothness needs no search, but it assumes independent errors. What is left to
        # tune is how far the trend may chase them, and how it goes on.
        most = min(max(hints.n_observations // _ROWS_PER_KNOT, 4), 40)
        free = self._left_at_default()
        params = {}
        if "trend_size" in free:
            params["trend_size"] = trial.suggest_int("trend_size", 3, most, log=True)
        if "extrapolation" in free:
            params["extrapolation"] = trial.suggest_categorical("extrapolation", _EXTRAPOLATIONS)
        return params


def _warn_if_overdispersed(y: np.ndarray, log_mean: np.ndarray, effective_df: float) -> None:
    mean = np.exp(np.minimum(log_mean, MAX_LOG_MEAN))
    # The added 1 keeps a stray count among near-zero means from deciding this alone.
    ratio = np.sum((y - mean) ** 2 / (mean + 1)) / max(len(y) - effective_df, 10)
    if ratio > _OVERDISPERSED:
        warn(
            f"These counts vary {ratio:.1f} times as much as the Poisson family allows, so curves "
            'will chase noise and intervals be too narrow. Use family="negative_binomial".'
        )


def _automatic_formula(series: SeriesData) -> str:
    cycles = shown_cycles(series.axis, series.times)
    terms = ["spline(time)"]
    n_observations = np.count_nonzero(~np.isnan(series.y))
    if "year" in cycles:
        terms.append(f"cyclic(year, {min(max(int(cycles['year']), 3), 20)})")
    if "week" in cycles:
        terms.append("factor(day_of_week)")
    if "day" in cycles:
        terms.append(f"cyclic(day, {min(max(int(cycles['day']), 3), 24)})")
        if "week" in cycles:
            terms[-2:] = [f"{terms[-1]} * {terms[-2]}"]
        if "year" in cycles and n_observations >= _ROWS_FOR_SEASONAL_DAYS:
            terms.append("cyclic(day, 12) * cyclic(year, 8)")
    return " + ".join([*terms, "..."])


def _automatic_part(column: pd.Series, label: str) -> Part:
    size = min(DEFAULT_SIZE, column.nunique() // 2, len(column) // _ROWS_PER_KNOT)
    is_smooth = size >= 3 and pd.api.types.is_numeric_dtype(column.dtype)
    return Part("spline", label, size) if is_smooth else Part("plain", label)


def _trend_size(series: SeriesData, rows: np.ndarray) -> int:
    """At most a knot for each run of the longest season, which the trend would else absorb."""
    cycles = shown_cycles(series.axis, series.times[rows])
    runs = len(rows) / max([_ROWS_PER_KNOT / 2, *cycles.values()])
    return min(max(round(runs) + 1, 3), DEFAULT_SIZE)
