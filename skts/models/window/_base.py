"""What the models of this folder share: the seasons, and the adjusted target that they learn."""

from functools import partial
from typing import Any, Self

import numpy as np

from skts.core._calibration import Calibration
from skts.core._default_spread import StepErrors
from skts.core._limits import check_horizon, memory_batches
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf
from skts.diagnostics._profile import DataProfile
from skts.models.pooling._mixin import PoolingForecaster
from skts.models.window._adjustment import Adjustment
from skts.models.window._error_table import ErrorTable
from skts.models.window._rows import ForecastRows, join
from skts.models.window._shared_work import shared_forecast

# A future row costs a row of features, and so about as much memory as this many past ones.
_COST_OF_FUTURE_ROW = 10
_ROWS_PER_BATCH = 1_000_000
_YOUNG_STEPS = (8, 60)
# Errors are stored past the horizon, up to this many steps over all series. Forecasting that many
# from every origin costs a small part of what the backtest's fits do.
_STORED_STEPS = 3000


def shortest_history(seasons: tuple[int, ...]) -> int:
    """With `new_series="pool"`, a series is young until it has two seasons, within bounds."""
    return int(np.clip(2 * min(seasons, default=1), *_YOUNG_STEPS))


class WindowForecaster(PoolingForecaster):
    """A subclass supplies `_train` and `_predict_rows`, which work on the adjusted target."""

    _uses_wall_clock = True
    _allows_missing_covariates = True
    _needs_skipped_covariates = False
    _removes_effects = True
    _parameter_constraints: dict[str, list[Any]] = {
        "horizon": [Integer(1)],
        "season_length": [*SEASON_LENGTH, ListOf(Integer(1))],
        "log": [bool],
    }

    def __init__(
        self,
        horizon: int,
        *,
        season_length: Any = None,
        log: bool = False,
        past_covariates: Any = None,
        target_transformer: Any = None,
        random_state: Any = 0,
        new_series: str = "naive",
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.log = log
        self.past_covariates = past_covariates
        self.target_transformer = target_transformer
        self.random_state = random_state
        self.new_series = new_series

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array or Series, optional
            The weight of each row in training. A row of weight 0 counts as missing; the smoothers
            and the covariates' effects take all other rows alike.
        """
        return self._fit_rows(X, y, sample_weight)

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        """Learn from the history, which is not yet adjusted: a sample of it may be enough."""
        raise NotImplementedError

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        """A row for each of `rows`: the point forecast, then any quantiles that are learned."""
        raise NotImplementedError

    def _fit(self, history: Panel) -> None:
        check_horizon(self.horizon, history.n_series)
        profile = DataProfile.of(history, self.season_length)
        self.season_lengths_ = profile.seasons
        past = self._declared_past_covariates()
        self._adjustment = Adjustment.learn(
            history, past, profile.season, self.log, self._removes_effects
        )
        self._train(history, np.random.default_rng(self._seed))
        self._calibration: Calibration[ErrorTable] = Calibration()

    def _complete_calibration(self) -> None:
        if not self._has_exact_quantiles:
            self._calibration.complete(self._measure_errors)

    def _measure_errors(self) -> ErrorTable:
        ends = self._training_ends()
        longest = int((ends - self._history.offsets[: len(ends)]).max())
        n_steps = min(max(self.horizon, _STORED_STEPS // len(ends)), longest)
        return ErrorTable.measure(self._backtest_errors(n_steps))

    def _training_step_errors(self, series: np.ndarray, horizon: int) -> list[StepErrors | None]:
        table = self._calibration.get(self._measure_errors)
        measured = np.intersect1d(series, table.measured_series())
        if horizon <= table.n_steps:
            spreads = {i: table.of_series(i) for i in measured}
        else:
            # The fitted model has seen these rows, so only the growth of its errors is taken.
            ends = self._training_ends()[measured]
            errors = self._errors_without_refits(measured, ends, horizon, held_out=False)
            spreads = {i: table.continued(i, own) for i, own in zip(measured, errors, strict=True)}
        return [spreads.get(i) for i in series]

    def _seasons_seen(self, history: Panel) -> tuple[int, ...]:
        """The seasons, with the calendar's next if the data holds somewhat over one cycle of it.

        That is too little for a statistical model, but a learner can weigh last year's values.
        """
        seasons = self.season_lengths_
        calendar = history.axis.season_lengths
        if seasons != calendar[: len(seasons)] or len(seasons) in (0, len(calendar)):
            return seasons
        longer = calendar[len(seasons)]
        return (*seasons, longer) if np.median(history.lengths) >= 1.15 * longer else seasons

    def _shortest_history(self) -> int:
        return shortest_history(self.season_lengths_)

    def _update(self, history: Panel, before: Panel) -> None:
        self._adjustment = self._adjustment.with_new_series(history, before)

    def _unusable(self, history: Panel) -> dict[int, str]:
        empty = np.flatnonzero(history.count(history.y) == 0).tolist()
        return dict.fromkeys(empty, "It has no value yet; at least 1 is needed.")

    def _fitted(self, history: Panel) -> np.ndarray:
        parts = []
        for positions in memory_batches(history.lengths * _COST_OF_FUTURE_ROW, _ROWS_PER_BATCH):
            adjusted = self._adjustment.forward(history.select(positions))
            rows = ForecastRows.one_step(adjusted)
            values = np.full((len(adjusted), 1), np.nan)
            if len(rows.stops):
                values[rows.stops] = self._predict_rows(adjusted, rows)[:, :1]
            parts.append(self._adjustment.inverse(values, adjusted)[:, 0])
        return np.concatenate(parts)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._predict_future(history, future)[:, 0]

    def _predict_future(self, history: Panel, future: Panel) -> np.ndarray:
        """One pass gives the points and the quantiles, which a stack asks for in turn."""
        compute = partial(self._predict_in_batches, history, future)
        return shared_forecast("predictions", self, history, future, compute).copy()

    def _predict_in_batches(self, history: Panel, future: Panel) -> np.ndarray:
        parts = []
        sizes = history.lengths + _COST_OF_FUTURE_ROW * future.lengths
        for positions in memory_batches(sizes, _ROWS_PER_BATCH):
            adjusted = self._adjustment.forward(history.select(positions))
            ahead = self._adjustment.encode(future.select(positions))
            values = self._predict_rows(*join(adjusted, ahead))
            parts.append(self._adjustment.inverse(values, ahead, adjusted))
        return np.concatenate(parts)
