"""Several forecasters as one, with weights and intervals learned on a backtest."""

import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.compose._named_members import MEMBERS, NamedMembersForecaster, named_members
from skts.compose._past_errors import WrapperTarget
from skts.compose.stacking._leaderboard import COMBINATION, Leaderboard
from skts.compose.stacking._learning import learn_stack
from skts.compose.stacking._review import updated_stack
from skts.compose.stacking._stack import Stack
from skts.compose.stacking._totals import OWN_PATHS, StackHorizon
from skts.compose.stacking._trials import CandidateTrial
from skts.core._errors import first_few, quiet_fallbacks, warn_fallback
from skts.core._horizon import Horizon
from skts.core._introspection import weight_arguments
from skts.core._limits import check_horizon
from skts.core._means import mean_levels, mean_of_quantiles
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Real
from skts.model_selection._result import BacktestResult
from skts.models.window._shared_work import sharing_work

_NAMES = [None, ListOf(str, allow_empty=True)]


class StackedForecaster(NamedMembersForecaster):
    """Backtest several models, and learn from that how to combine them and how wide to be.

    The forecast is a weighted mean. Its weights change from the first step to the last, minimise
    the absolute error in the backtest, and are drawn toward `prior_weights`, the more so the less
    evidence there is. The intervals are the models' own, widened where they disagree, and scaled
    to the least pinball loss. Intermittent series have weights of their own, for the mean demand.
    A series that has never been negative gets no negative forecast, bound or path.

    A model that fails is left out with a warning, and one that cannot be backtested gets no weight.
    Once a horizon of new data, and at least 12 steps, has come in, `update` scores the models on
    it, weighs them again, and warns if the combination has fallen behind its baseline.

    Parameters
    ----------
    estimators : list of models or of (name, model) pairs, or dict
        Forecasters, Pipelines or regressors. A member's parameters are reached as
        `name__parameter`.
    horizon : int
        The steps ahead that are backtested. Later steps are answered like the last.
    prior_weights : dict, optional
        By name, the weights before any backtest. A name left out has 1.
    interval_weights : dict, optional
        By name, the say of each model's quantiles in the intervals. A name left out has 1, and a
        model with 0 is not asked for quantiles.
    refit_on_update : list of str, optional
        Quick models, which `update` fits again when it weighs them, if the series have grown by a
        twentieth.
    season_length : int or list of int, optional
        Steps per season, for the baselines and the scores. By default as for `AutoForecaster`.
    past_covariates : list of str, optional
        Columns that are known only up to the cutoff. A model gets them only if it names them in
        its own `past_covariates`.
    time_budget : float, optional
        Seconds for `fit`. Models are tried in order, and skipped once time is short.
    target_transformer : transformer or list of transformers, optional
        Applied before all members, and undone on their combination.
    n_jobs : int, optional
        Models to fit at once, in threads.
    random_state : int, Generator or None, default=0
        Seeds the sample of series that is backtested.

    Attributes
    ----------
    estimators_ : dict
        Each model that could be fitted, by name.
    weights_ : Series
        The weights above zero, as a mean over steps and series.
    leaderboard_, metric_, baseline_, backtest_
        As for `AutoForecaster`.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.StackedForecaster({"theta": skts.Theta(), "mean": skts.HistoricMean()}, 12)
    >>> model.fit(X, y).weights_.idxmax()
    'theta'

    References
    ----------
    Breiman (1996), "Stacked regressions". Diebold and Pauly (1990), "The use of prior information
    in forecast combination".
    """

    _allows_missing_covariates = True  # a member that cannot take them is reported
    _parameter_constraints: dict[str, list[Any]] = {
        "estimators": MEMBERS,
        "horizon": [Integer(1)],
        "prior_weights": [None, dict],
        "interval_weights": [None, dict],
        "refit_on_update": _NAMES,
        "season_length": [*SEASON_LENGTH, ListOf(Integer(1))],
        "time_budget": [None, Real(0, closed="neither")],
    }
    _stack: Stack
    _leaderboard: Leaderboard

    def __init__(
        self,
        estimators: list[Any] | dict[str, Any],
        horizon: int,
        *,
        prior_weights: dict[str, float] | None = None,
        interval_weights: dict[str, float] | None = None,
        refit_on_update: list[str] | None = None,
        season_length: Any = None,
        past_covariates: Any = None,
        time_budget: float | None = None,
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.estimators = estimators
        self.horizon = horizon
        self.prior_weights = prior_weights
        self.interval_weights = interval_weights
        self.refit_on_update = refit_on_update
        self.season_length = season_length
        self.past_covariates = past_covariates
        self.time_budget = time_budget
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def estimators_(self) -> dict[str, Any]:
        check_is_fitted(self)
        return {member.name: member.model for member in self._stack.members[:-1]}

    @property
    def weights_(self) -> pd.Series:
        check_is_fitted(self)
        return self._stack.weights()

    @property
    def leaderboard_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self._leaderboard.table.copy()

    @property
    def metric_(self) -> str:
        check_is_fitted(self)
        return self._leaderboard.metric

    @property
    def baseline_(self) -> str | None:
        check_is_fitted(self)
        return self._leaderboard.baseline

    @property
    def backtest_(self) -> BacktestResult | None:
        check_is_fitted(self)
        return self._leaderboard.backtest(self._transformed_history())

    @property
    def _uses_covariates(self) -> bool:  # type: ignore[override]
        return super()._uses_covariates or bool(self.past_covariates)

    def _past_only_covariates(self) -> list[str]:
        return self._stack.optional_covariates(self._layout.covariates.names)

    def _fit(self, history: Panel) -> None:
        started = time.perf_counter()
        check_horizon(self.horizon, history.n_series)
        names = self._checked_names()
        if COMBINATION in names:
            raise ValueError(f"{COMBINATION!r} names the result. Give that model another name.")
        priors = _by_name("prior_weights", self.prior_weights, names)
        says = _by_name("interval_weights", self.interval_weights, names)
        refits = _by_name("refit_on_update", dict.fromkeys(self.refit_on_update or (), 0), names)
        trials = [
            CandidateTrial(name, template, priors[name], says[name], is_refitted=refits[name] == 0)
            for name, template in named_members(self.estimators)
        ]
        for trial in trials:
            weight_arguments(trial.template, history.weight)  # warns of one that takes none
        # A candidate's fallbacks show in its score, and other candidates answer for it.
        with quiet_fallbacks(), sharing_work():
            self._stack, self._leaderboard = learn_stack(
                trials,
                history,
                WrapperTarget(self._history, self.target_transformer, self._chain),
                self.horizon,
                self.season_length,
                self._declared_past_covariates(),
                started + (self.time_budget or np.inf),
                self.n_jobs,
                self._seed,
            )
        if failed := [trial for trial in trials if trial.fit_error]:
            warn_fallback(
                f"{first_few(repr(trial.name) for trial in failed)} could not be fitted, and the "
                f"forecast does without; leaderboard_ has each reason. The first: "
                f"{failed[0].fit_error}"
            )

    def _update(self, history: Panel, before: Panel) -> None:
        with sharing_work():
            self._stack = updated_stack(self._stack, history, before, self._seed)

    def _members_for_points(self) -> list[Any]:
        members = [member for member in self._stack.members if not member.with_quantiles]
        return [model for member in members for model in (member.model, member.reviewed)]

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._stack.fitted(history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._stack.point(self._stack.ask(history, future, with_quantiles=False), future)

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray:
        table = self._stack.ask(history, future, with_quantiles=True)
        # The point of an intermittent series is its mean already, and its quantiles are rounded.
        means = self._stack.point(table, future)
        steady = np.flatnonzero(~table.is_intermittent[future.offsets[:-1]])
        if len(steady):
            rows = future.rows_of(steady)
            levels = mean_levels()[None, :]
            quantiles = self._stack.quantiles(table.take(rows), future.select(steady), levels)
            means[rows] = mean_of_quantiles(quantiles)
        return means

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        table = self._stack.ask(history, future, with_quantiles=True)
        return self._stack.quantiles(table, future, quantiles[None, :])

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        table = self._stack.ask(history, future, with_quantiles=True)
        return self._stack.paths(table, future, n_paths, seeds)

    def _horizon(self, horizon: int, X: Any, for_totals: bool) -> Horizon:
        rows = super()._horizon(horizon, X, for_totals)
        return self._for_totals(rows, np.arange(self._layout.n_series)) if for_totals else rows

    def _for_totals(self, rows: Horizon, ids: np.ndarray) -> Horizon:
        """`rows` with quick totals. `ids` has its own id for each of their series, or -1."""
        if not self._chain.is_rowwise:
            return rows
        history = self._transformed_history()
        is_signed = np.fmin.reduceat(history.y, history.offsets[:-1]) < 0
        kinds = (self._stack.intermittent & ~is_signed).astype(np.int64)
        kinds[list(self._failures)] = OWN_PATHS
        kinds = np.where(ids >= 0, kinds[ids], OWN_PATHS)
        return StackHorizon(**vars(rows), dependence=self._stack.dependence, kinds=kinds)

    def _n_paths(self) -> int:
        # Quantiles come from no paths, unless a transformer such as a difference has to be undone.
        return 50 if self._chain.is_rowwise else super()._n_paths()


def _by_name(parameter: str, values: dict[str, float] | None, names: list[str]) -> dict[str, float]:
    values = values or {}
    if unknown := [name for name in values if name not in names]:
        raise ValueError(
            f"{parameter} names {first_few(map(repr, unknown))}, but the estimators are "
            f"{first_few(map(repr, names), limit=12)}. Correct the names."
        )
    if not all(Real(0, np.inf, "left").accepts(value) for value in values.values()):
        raise ValueError(f"{parameter} must hold numbers of at least 0. Got {values!r}.")
    return dict.fromkeys(names, 1.0) | values
