"""A good forecast with no settings."""

import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.compose.automatic._account import Account
from skts.compose.automatic._contest import Contest
from skts.compose.automatic._effects import Encoder
from skts.compose.automatic._survey import Survey
from skts.core._base import BaseForecaster
from skts.core._limits import check_horizon
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Real
from skts.model_selection._result import BacktestResult


class AutoForecaster(BaseForecaster):
    """Fit the models that suit the data, combine them, and calibrate the intervals on a backtest.

    Candidates are Theta, ETS, SARIMA, STL, the additive model and Croston for each series, and
    LightGBM and a small neural network across all series. The forecast is their trimmed mean.
    Weights stay near their starting values unless the backtest shows a candidate to be clearly
    behind. A series that has never been negative gets no negative forecast, bound or path.

    The columns of `X` are used as covariates, so their future values are needed. Calendar
    features are made inside; for holidays, put `HolidayFeatures` in front in a Pipeline.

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
        Processes for the models of each series, and threads for LightGBM.
    random_state : int, Generator or None, default=0
        Seeds the samples that the global models learn from.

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
        The weight of each model in the forecast.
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

    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "horizon": [Integer(1)],
        "season_length": [*SEASON_LENGTH, ListOf(Integer(1))],
        "time_budget": [None, Real(0, closed="neither")],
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
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.time_budget = time_budget
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def backtest_(self) -> BacktestResult | None:
        check_is_fitted(self)
        history, observed = self._history, self._observed
        if self._chain.transformers:
            steps = history.axis.to_steps(observed.times())
            rows = history.find(observed.per_row(observed.ids), steps)
            observed = observed.with_y(self._stages[-1][rows])
        return self._account.backtest(observed, history)

    @property
    def explanation_(self) -> str:
        return self._told().explanation

    @property
    def leaderboard_(self) -> pd.DataFrame:
        return self._told().leaderboard.copy()

    @property
    def metric_(self) -> str:
        return self._told().metric

    @property
    def baseline_(self) -> str | None:
        return self._told().baseline

    @property
    def weights_(self) -> pd.Series:
        return self._told().weights.copy()

    def _told(self) -> Account:
        check_is_fitted(self)
        return self._account

    def _fit(self, history: Panel) -> None:
        started = time.perf_counter()
        check_horizon(self.horizon, history.n_series)
        encoder = Encoder.learn(history)
        history = encoder.encode(history)
        survey = Survey.of(history, self.horizon, self.season_length)
        contest = Contest(
            history, survey, encoder, self.time_budget, self.n_jobs, self._seed, started
        )
        self._committee = contest.run()
        self._account = Account.of(contest, self._committee)
        self.season_lengths_ = survey.seasons

    def _update(self, history: Panel, before: Panel) -> None:
        new = history.count(history.y) > 0
        new[: before.n_series] &= before.count(before.y) == 0
        if new.any():
            self._committee = self._committee.extended(history.select(np.flatnonzero(new)))

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._committee.fitted(history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._committee.forecast(history, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._committee.forecast_quantiles(history, future, quantiles[None, :])

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        shares = self._committee.draw(future, n_paths, seeds)
        return self._committee.forecast_quantiles(history, future, shares)
