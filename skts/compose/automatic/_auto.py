"""A good forecast with no settings."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.compose._named_members import MEMBERS, named_members
from skts.compose._wrapper import WrapperForecaster
from skts.compose.automatic._candidates import Candidate, propose
from skts.compose.automatic._explanation import describe_data, describe_result
from skts.compose.stacking._learning import find_closures
from skts.compose.stacking._stacked import StackedForecaster
from skts.core._handle import ForecasterHandle
from skts.core._horizon import Horizon
from skts.core._limits import check_horizon
from skts.core._members import fit_member
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Real
from skts.core._target_chain import TargetChain
from skts.diagnostics._profile import DataProfile
from skts.model_selection._result import BacktestResult
from skts.models.pooling._mixin import PoolingForecaster
from skts.models.window._base import shortest_history


class AutoForecaster(PoolingForecaster, WrapperForecaster):
    """Fit the models that suit the data, combine them, and calibrate the intervals on a backtest.

    It chooses among `AdaptiveSmoothing`, `PretrainedNetwork`, `GlobalNetwork`, `GlobalBoosting`,
    `GlobalRidge`, `CalendarBoosting`, Theta, ETS and Croston, and hands them to a
    `StackedForecaster`. A series that has never been negative gets no negative forecast, bound or
    path.

    The columns of `X` are covariates, and may have empty cells. Their future values are needed,
    unless they are static or named in `past_covariates`. Calendar features are made inside; for
    holidays, put `HolidayFeatures` in front in a Pipeline.

    Parameters
    ----------
    horizon : int
        The steps ahead that the models are trained, weighed and calibrated for. Later steps are
        answered too, but nothing has tested them.
    season_length : int or list of int, optional
        Steps per season; 1 for none. By default the seasons follow from the frequency, or are
        detected in the values when there are no dates.
    time_budget : float, optional
        Seconds for `fit`. Candidates that would not finish in time are left out, so the result
        then depends on the machine. A fit under way is not cut short.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts. Scores, the backtest and the
        bound at zero are then on the transformed scale.
    n_jobs : int, optional
        Candidates to fit at once.
    random_state : int, Generator or None, default=0
        Seeds the samples that the global models learn from.
    candidates : list of (name, model) pairs, or dict, optional
        Forecasters, Pipelines or regressors to combine in place of the built-in candidates.
    extra_candidates : list of (name, model) pairs, or dict, optional
        Models that join the candidates.
    past_covariates : list of str, optional
        Columns that are known only up to the cutoff. A model of yours gets them only if it names
        them in its own `past_covariates`.
    new_series : {"naive", "pool"}, default="naive"
        With "pool", a series with little or no history is forecast from the others.

    Attributes
    ----------
    explanation_ : str
        A few sentences on the data, the choice, and whether it beat the best baseline.
    leaderboard_ : DataFrame
        A row for "Combination" and for each candidate and baseline, best first: the backtest's
        `score`, `skill` (the share of the best baseline's error saved), `weight`, `seconds`, and a
        `note` if it was left out.
    metric_ : str
        What `score` is: "mase", or "rmsse" if most series are intermittent.
    baseline_ : str or None
        The best baseline; None if the data could not be backtested.
    weights_ : Series
        The weight of each model in the forecast. `update` may move them.
    estimators_ : dict
        Each fitted candidate, by name.
    estimator_ : StackedForecaster
        Their combination.
    season_lengths_ : tuple of int
        The seasons in use.
    backtest_ : BacktestResult or None
        The combination's backtest, with 80% and 95% intervals. The weights and intervals were
        learned on it, so it flatters them a little.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.AutoForecaster(horizon=12).fit(X, y)
    >>> model.forecast(12, level=80).shape
    (12, 3)
    >>> model.season_lengths_, model.baseline_
    ((12,), 'SeasonalNaive')
    """

    _uses_covariates = True
    _allows_missing_covariates = True
    _parameter_constraints: dict[str, list[Any]] = {
        "horizon": [Integer(1)],
        "season_length": [*SEASON_LENGTH, ListOf(Integer(1))],
        "time_budget": [None, Real(0, closed="neither")],
        "candidates": [None, *MEMBERS],
        "extra_candidates": [None, ListOf(tuple, list, allow_empty=True), *MEMBERS],
    }

    def __init__(
        self,
        horizon: int,
        *,
        season_length: Any = None,
        time_budget: float | None = None,
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        candidates: Any = None,
        extra_candidates: Any = None,
        past_covariates: Any = None,
        new_series: str = "naive",
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.time_budget = time_budget
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.candidates = candidates
        self.extra_candidates = extra_candidates
        self.past_covariates = past_covariates
        self.new_series = new_series

    @property
    def explanation_(self) -> str:
        check_is_fitted(self)
        return self._explanation

    @property
    def leaderboard_(self) -> pd.DataFrame:
        return self._stacked().leaderboard_

    @property
    def metric_(self) -> str:
        return self._stacked().metric_

    @property
    def baseline_(self) -> str | None:
        return self._stacked().baseline_

    @property
    def weights_(self) -> pd.Series:
        return self._stacked().weights_

    @property
    def estimators_(self) -> dict[str, Any]:
        return self._stacked().estimators_

    @property
    def backtest_(self) -> BacktestResult | None:
        return self._stacked().backtest_

    @property
    def target_transformer_(self) -> Any:
        """The fitted target transformer, or a list of them."""
        return self._stacked().target_transformer_

    def _new_chain(self) -> TargetChain:
        # The combination transforms the target, so that its backtest can do so afresh.
        return TargetChain.of(None)

    def _stacked(self) -> StackedForecaster:
        check_is_fitted(self)
        return self.estimator_

    def _templates(self) -> list[Any]:
        own = [*named_members(self.candidates), *named_members(self.extra_candidates)]
        return [model for _, model in own]

    def _shortest_history(self) -> int:
        return shortest_history(self.season_lengths_)

    def _n_paths(self) -> int:
        # Quantiles come from no paths of its own, unless a young series needs them.
        return 50 if self._pooled is None else super()._n_paths()

    def _horizon(self, horizon: int, X: Any, for_totals: bool) -> Horizon:
        rows = super()._horizon(horizon, X, for_totals)
        # A copy that knows further series may have made the rows, and 0.1's files hold no stack.
        is_own = rows.layout is self._layout and isinstance(self.estimator_, StackedForecaster)
        if not (for_totals and is_own):
            return rows
        history = self._history
        is_stacked = self._own_weights(history.ids, history.offsets[1:]) == 1
        is_stacked[list(self._failures)] = False
        ids = np.full(history.n_series, -1)
        stacked = history.select(np.flatnonzero(is_stacked))
        ids[is_stacked] = ForecasterHandle(self.estimator_).ids_of(stacked)
        return self.estimator_._for_totals(rows, ids)  # noqa: SLF001

    def _fit(self, history: Panel) -> None:
        check_horizon(self.horizon, history.n_series)
        past = self._declared_past_covariates()
        closures, opened = find_closures(history, past)
        profile = DataProfile.of(opened, self.season_length)
        if self.candidates is None:
            built_in = propose(history, profile, self.horizon, self.season_length, past, self._seed)
        else:
            built_in = []
        own = [*named_members(self.candidates), *named_members(self.extra_candidates)]
        candidates = [*(Candidate(name, model) for name, model in own), *built_in]
        stacked = StackedForecaster(
            [(candidate.name, candidate.model) for candidate in candidates],
            self.horizon,
            prior_weights={candidate.name: candidate.prior for candidate in candidates},
            interval_weights={candidate.name: candidate.say for candidate in candidates},
            refit_on_update=[candidate.name for candidate in candidates if candidate.is_quick],
            season_length=list(profile.seasons) or 1,
            past_covariates=past or None,
            time_budget=self.time_budget,
            target_transformer=self.target_transformer,
            n_jobs=self.n_jobs,
            random_state=self._seed,
        )
        self.estimator_ = fit_member(stacked, history)
        self.season_lengths_ = profile.seasons
        result = describe_result(self.estimator_, self.horizon, history.n_series)
        self._explanation = "\n".join([describe_data(opened, profile, closures), *result])
