"""Croston's method and its variants, for series that are mostly zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._hints import SearchHints
from skts.core._local import LocalForecaster, SeriesData
from skts.core._panel import Panel
from skts.core._params import Options, Real
from skts.diagnostics._input import select_series
from skts.models.ets._forecast import run_model
from skts.models.ets._form import SIMPLE_SMOOTHING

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
    are skipped, not read as zeros. The columns of X are ignored.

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
        Processes that share the series of a panel.
    random_state : int, default=0
        Seeds the simulated intervals.

    Attributes
    ----------
    params_ : Series, or DataFrame for a panel
        `alpha` and `beta`. The method has no likelihood, and so no AIC.

    Examples
    --------
    >>> import skts
    >>> demand = [0, 0, 6, 0, 0, 6, 0, 0, 6]
    >>> skts.Croston().fit(None, demand).forecast(2)["forecast"].round(2).tolist()
    [2.0, 2.0]
    """

    _uses_covariates = False
    _uses_wall_clock = False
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
        history = self._history.with_y(self._stages[-1])
        labels = self._layout.keys if series is None else None
        whole_panel = labels is not None
        ids = list(self._states) if whole_panel else [select_series(self, series)]
        rows = []
        for series_id in ids:
            state = self._states[series_id]
            size, chance = _components(state, history.select(np.array([series_id])).y)
            rows.append(
                {"method": _NAMES[state.method], "alpha": state.alpha, "beta": state.beta}
                | {"size": size[-1], "probability": chance[-1], "forecast": size[-1] * chance[-1]}
            )
        table = pd.DataFrame(rows, index=None if labels is None else labels.take(ids))
        return table.to_string(index=whole_panel, float_format="{:.4g}".format)

    def _fit_series(self, series: SeriesData) -> CrostonState:
        y = series.y
        if np.nanmin(y) < 0:
            raise ValueError(_negative_demand(np.nanmin(y)))
        sizes, occurrences = _events(self.method, y)
        size, occurrence = (
            float(np.nanmean(values)) if self.initial == "mean" and np.nanmax(y) > 0 else np.nan
            for values in (sizes, occurrences)
        )
        alphas = _SEARCHED if self.alpha is None else (self.alpha,)
        betas = _SEARCHED if self.beta is None else (self.beta,)
        known = np.flatnonzero(~np.isnan(y))
        levels = np.array([_smooth(sizes, alpha, size)[known] for alpha in alphas])
        chances = np.array([_chance(self.method, occurrences, b, occurrence)[known] for b in betas])
        # Squared error of every pair, less the constant sum of y^2.
        loss = levels**2 @ (chances**2).T - 2 * (levels * y[known]) @ chances.T
        row, column = divmod(int(loss.argmin()), len(betas))
        return CrostonState(self.method, float(alphas[row]), float(betas[column]), size, occurrence)

    def _unusable(self, history: Panel) -> dict[int, str]:
        lowest = np.fmin.reduceat(history.y, history.offsets[:-1])
        negative = {i: _negative_demand(lowest[i]) for i in np.flatnonzero(lowest < 0).tolist()}
        return negative | super()._unusable(history)

    def _fitted_series(self, state: CrostonState, series: SeriesData) -> np.ndarray:
        size, chance = _components(state, series.y)
        return (size * chance)[:-1]

    def _forecast_series(
        self, state: CrostonState, series: SeriesData, future: SeriesData
    ) -> np.ndarray:
        size, chance = _components(state, series.y)
        return np.full(len(future), size[-1] * chance[-1])

    def _simulate_series(
        self,
        state: CrostonState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        past = series.y[series.y > 0]
        if not len(past):
            return np.zeros((len(future), n_paths))
        size, chance = _components(state, series.y)
        occurs, which, rounding = np.moveaxis(rng.random((len(future), 3, n_paths)), 1, 0)
        draws = past[(which * len(past)).astype(np.int64)] * (size[-1] / past.mean())
        if np.array_equal(past, np.round(past)):
            draws = np.floor(draws + rounding)  # rounds at random, which keeps the mean
        return np.where(occurs < chance[-1], draws, 0.0)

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


def _events(method: str, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each step tells of the size and of the occurrence of demand; NaN for nothing."""
    has_demand = y > 0
    sizes = np.where(has_demand, y, np.nan)
    if method == "tsb":
        return sizes, np.where(np.isnan(y), np.nan, has_demand)
    intervals = np.full(len(y), np.nan)
    intervals[has_demand] = np.diff(np.cumsum(~np.isnan(y))[has_demand], prepend=0)
    return sizes, intervals


def _smooth(values: np.ndarray, weight: float, initial: float) -> np.ndarray:
    """The smoothed value before each step and after the last; 0 until there is one."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return np.zeros(len(values) + 1)
    start = values[known[0]] if np.isnan(initial) else initial
    theta = np.array([weight, 0.0, 0.0, 1.0, start, 0.0, 0.0])
    smoothed = run_model(SIMPLE_SMOOTHING, theta, values, horizon=1)[:, 0]
    if np.isnan(initial):
        smoothed[: known[0] + 1] = 0.0
    return smoothed


def _chance(method: str, occurrences: np.ndarray, beta: float, initial: float) -> np.ndarray:
    smoothed = _smooth(occurrences, beta, initial)
    if method == "tsb":
        return smoothed
    return (1 - beta / 2 if method == "sba" else 1.0) / np.where(smoothed > 0, smoothed, np.inf)


def _components(state: CrostonState, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of a demand and its probability, before each step and after the last."""
    sizes, occurrences = _events(state.method, y)
    return (
        _smooth(sizes, state.alpha, state.initial_size),
        _chance(state.method, occurrences, state.beta, state.initial_occurrence),
    )
