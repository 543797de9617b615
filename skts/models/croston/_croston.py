"""Croston's method and its variants, for series that are mostly zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._hints import SearchHints
from skts.core._local import NO_VALUE_LEFT, LocalForecaster
from skts.core._panel import Panel
from skts.core._params import Options, Real
from skts.core._uncertainty import path_quantiles, series_seeds
from skts.diagnostics._input import select_series
from skts.diagnostics._profile import before_launch
from skts.models.croston._demand import demand_quantiles, events, probability, smoothed

_SEARCHED = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_NAMES = {"croston": "Croston", "sba": "SBA", "tsb": "TSB"}


@dataclass(frozen=True)
class CrostonState:
    method: str
    alpha: float
    beta: float
    # NaN: start from the first value seen.
    initial_size: float
    initial_occurrence: float  # an interval, or a probability for TSB


class Croston(LocalForecaster):
    """Forecast intermittent demand by smoothing its size and how often it comes, separately.

    The forecast is the expected demand per step, the same for the whole horizon. Missing values
    are skipped, not read as zeros. So is a leading run of zeros that the later demand makes
    implausible (a chance below 1%), as before a launch. The columns of X are ignored.

    A simulated step is zero or, with the estimated probability, one of the past sizes scaled to
    today's level. So intervals are never negative, and counts stay whole.

    Parameters
    ----------
    method : {"croston", "sba", "tsb"}, default="croston"
        "sba" (Syntetos and Boylan) removes the upward bias of Croston's ratio. "tsb" (Teunter,
        Syntetos and Babai) also learns from each zero, so it fades when demand stops.
    alpha : float or None, default=0.1
        Smoothing of the sizes. None picks it between 0.01 and 0.5 by one-step squared error.
    beta : float or None, default=0.1
        Smoothing of the intervals between demands, or of their probability for "tsb".
    initial : {"first", "mean"}, default="first"
        Start from the first size and interval, as R and statsforecast do, or from their means
        over the training data, which is steadier when demands are few.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts. It must keep zeros.
    n_jobs : int, optional
        Not needed: all series of a panel are fitted in one pass.
    random_state : int, default=0
        Seeds the intervals that a target transformer makes it simulate.

    Attributes
    ----------
    params_ : Series, or DataFrame for a panel
        `alpha` and `beta`. The method has no likelihood, and so no AIC.

    References
    ----------
    Croston, J. D. (1972). Forecasting and stock control for intermittent demands. Operational
    Research Quarterly, 23(3).

    Syntetos, A. A. and Boylan, J. E. (2005). The accuracy of intermittent demand estimates.
    International Journal of Forecasting, 21(2).

    Teunter, R. H., Syntetos, A. A. and Babai, M. Z. (2011). Intermittent demand: linking
    forecasting to inventory obsolescence. European Journal of Operational Research, 214(3).

    Examples
    --------
    >>> import skts
    >>> demand = [0, 0, 6, 0, 0, 6, 0, 0, 6]
    >>> skts.Croston().fit(None, demand).forecast(2)["forecast"].round(2).tolist()
    [2.0, 2.0]
    """

    _forecasts_mean = True
    _uses_covariates = False
    _uses_wall_clock = False
    _allows_missing_target = True
    _parameter_constraints: dict[str, list[Any]] = {
        "method": [Options(*_NAMES)],
        "alpha": [None, Real(0, 1)],
        "beta": [None, Real(0, 1)],
        "initial": [Options("first", "mean")],
    }

    def __init__(
        self,
        method: str = "croston",
        *,
        alpha: float | None = 0.1,
        beta: float | None = 0.1,
        initial: str = "first",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.beta = beta
        self.initial = initial
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @property
    def params_(self) -> Any:
        return self._per_series(lambda state: pd.Series({"alpha": state.alpha, "beta": state.beta}))

    def summary(self, series: Any = None) -> str:
        """Describe the fitted model and the demand it expects now.

        Parameters
        ----------
        series : label, optional
            The series of a panel to describe. Without it, a panel gets one line per series.
        """
        check_is_fitted(self)
        history = self._transformed_history()
        labels = self._layout.keys if series is None else None
        whole_panel = labels is not None
        ids = list(self._states) if whole_panel else [select_series(self, series)]
        states = [self._states[series_id] for series_id in ids]
        size, chance = self._smooth(self._since_launch(history.select(np.array(ids))), at_end=True)
        rows = {
            "method": [_NAMES[state.method] for state in states],
            "alpha": [state.alpha for state in states],
            "beta": [state.beta for state in states],
            "size": size,
            "probability": chance,
            "forecast": size * chance,
        }
        table = pd.DataFrame(rows, index=None if labels is None else labels.take(ids))
        return table.to_string(index=whole_panel, float_format="{:.4g}".format)

    def _fit(self, history: Panel) -> None:
        # Both are False in models from the first release.
        self._finds_launch = True
        self._exact_quantiles = True
        super()._fit(history)

    def _fit_new(self, history: Panel) -> None:
        history = self._since_launch(history)
        sizes, occurrences = events(self.method, history)
        unknown = np.full(history.n_series, np.nan)
        initial_sizes = initial_occurrences = unknown
        if self.initial == "mean":
            initial_sizes = history.mean(sizes)
            has_demand = ~np.isnan(initial_sizes)
            initial_occurrences = np.where(has_demand, history.mean(occurrences), np.nan)
        weights = self._best_weights(history, initial_sizes, initial_occurrences)
        # By column, as a list for each series would keep the garbage collector busy.
        columns = np.vstack([weights.T, initial_sizes, initial_occurrences]).tolist()
        parameters = zip(*columns, strict=True)
        lowest = np.fmin.reduceat(history.y, history.offsets[:-1]).tolist()
        self._states = dict(self._states)
        self._errors = dict(self._errors)
        for series_id, values, low in zip(history.ids.tolist(), parameters, lowest, strict=True):
            if low >= 0:
                self._states[series_id] = CrostonState(self.method, *values)
            else:
                self._errors[series_id] = _negative_demand(low) if low < 0 else NO_VALUE_LEFT

    def _best_weights(
        self, history: Panel, initial_sizes: np.ndarray, initial_occurrences: np.ndarray
    ) -> np.ndarray:
        """Each series' alpha and beta with the least squared one-step error."""
        alphas = _SEARCHED if self.alpha is None else (self.alpha,)
        betas = _SEARCHED if self.beta is None else (self.beta,)
        pairs = np.array([(alpha, beta) for alpha in alphas for beta in betas], dtype=np.float64)
        if len(pairs) == 1:
            return np.repeat(pairs, history.n_series, axis=0)
        sizes, occurrences = events(self.method, history)
        ones = np.ones(history.n_series)
        chances = []
        for beta in betas:
            occurrence = smoothed(history, occurrences, beta * ones, initial_occurrences)[0]
            chances.append(probability(self.method, occurrence, np.array(beta)))
        losses = []
        for alpha in alphas:
            size = smoothed(history, sizes, alpha * ones, initial_sizes)[0]
            losses += [history.total((history.y - size * chance) ** 2) for chance in chances]
        return pairs[np.argmin(losses, axis=0)]

    def _unusable(self, history: Panel) -> dict[int, str]:
        lowest = np.fmin.reduceat(history.y, history.offsets[:-1])
        negative = {i: _negative_demand(lowest[i]) for i in np.flatnonzero(lowest < 0).tolist()}
        return negative | super()._unusable(history)

    def _since_launch(self, history: Panel) -> Panel:
        if not self._finds_launch:
            return history
        return history.with_y(np.where(before_launch(history), np.nan, history.y))

    def _smooth(self, history: Panel, *, at_end: bool) -> tuple[np.ndarray, np.ndarray]:
        """The size of a demand and its probability: before each row, or after each series."""
        states = [self._states[series_id] for series_id in history.ids.tolist()]
        method = states[0].method
        alpha = np.array([state.alpha for state in states])
        beta = np.array([state.beta for state in states])
        first_size = np.array([state.initial_size for state in states])
        first_occurrence = np.array([state.initial_occurrence for state in states])
        sizes, occurrences = events(method, history)
        size_before, last_size = smoothed(history, sizes, alpha, first_size)
        occurrence_before, last_occurrence = smoothed(history, occurrences, beta, first_occurrence)
        if at_end:
            return last_size, probability(method, last_occurrence, beta)
        return size_before, probability(method, occurrence_before, history.per_row(beta))

    def _fitted(self, history: Panel) -> np.ndarray:
        size, chance = self._smooth(self._since_launch(history), at_end=False)
        has_started = np.arange(len(history)) >= history.per_row(history.first_values())
        return np.where(has_started, size * chance, np.nan)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        size, chance = self._smooth(self._since_launch(history), at_end=True)
        return future.per_row(size * chance)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        if not self._exact_quantiles:
            paths = self._simulate(
                history, future, self._n_paths(), series_seeds(future, self._seed)
            )
            return path_quantiles(paths, quantiles)
        size, chance = self._smooth(self._since_launch(history), at_end=True)
        return future.per_row(demand_quantiles(history, size, chance, quantiles))

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        size, chance = self._smooth(self._since_launch(history), at_end=True)
        paths = np.zeros((len(future), n_paths))
        for i, (rows, ahead) in enumerate(zip(history.slices(), future.slices(), strict=True)):
            past = history.y[rows][history.y[rows] > 0]
            if not len(past):
                continue
            rng = np.random.default_rng(int(seeds[i]))
            uniform = rng.random((ahead.stop - ahead.start, 3, n_paths))
            occurs, which, rounding = np.moveaxis(uniform, 1, 0)
            draws = past[(which * len(past)).astype(np.int64)] * (size[i] / past.mean())
            if np.array_equal(past, np.round(past)):
                draws = np.floor(draws + rounding)  # rounds at random, which keeps the mean
            paths[ahead] = np.where(occurs < chance[i], draws, 0.0)
        return paths

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        return {
            "method": trial.suggest_categorical("method", list(_NAMES)),
            "alpha": trial.suggest_float("alpha", 0.01, 0.5, log=True),
            "beta": trial.suggest_float("beta", 0.01, 0.5, log=True),
            "initial": trial.suggest_categorical("initial", ["first", "mean"]),
        }


def _negative_demand(lowest: float) -> str:
    return (
        f"Croston needs demand of zero or more, but the series holds {lowest:g}. "
        "Take returns out of it, or use another model, such as AutoETS."
    )
