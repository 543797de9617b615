"""The part of the forecaster base class that places the rows asked for, and checks them."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._answers import AnswersMixin
from skts.core._axis import HOUR
from skts.core._closed import closed_steps, cover_closed_steps, warn_of_closed_steps
from skts.core._covariate_checks import (
    CLOSED,
    EMPTY_CELLS,
    absent_covariates,
    check_future_covariates,
    muted,
    one_call,
    warn_if_out_of_range,
    warn_of_empty_cells,
)
from skts.core._covariates import changed_columns
from skts.core._errors import first_few, warn_fallback
from skts.core._future import future_rows
from skts.core._grid import build_future, future_on_wall_clock
from skts.core._late_target import known_stops, late_rows, with_late_rows
from skts.core._layout import extreme_steps
from skts.core._other_rows import with_rows_at_hand
from skts.core._panel import Panel
from skts.core._request import Request
from skts.core._rows import Rows, read_rows
from skts.core._uncertainty import check_quantiles
from skts.core._unseen import has_unseen_series, introduce_series


class PredictingMixin(AnswersMixin):
    """Answers a user's rows, a wrapper's future Panel, or a backtest's earlier cutoffs."""

    def _read(self, X: Any) -> Rows:
        check_is_fitted(self)
        rows = read_rows(X)
        width = len(rows.column_names)
        if not rows.named and self.n_features_in_ and width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        if rows.is_polars and rows.times is None and self._layout.axis.has_dates:
            warn_fallback(
                "These rows have no time, so they are taken as the steps after the cutoff. A "
                "scikit-learn step with polars output drops the time: use skts.forecast, or "
                ".set_output(transform='pandas')."
            )
        return rows

    def _future_rows(
        self, horizon: int, X: Any, for_totals: bool = False
    ) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
        """The ids, the steps on the layout's axis and the covariates of a horizon.

        A closed step without a row in `X` is left out if it needs one, or would add to a total.
        So are the steps that a model for chosen steps does not forecast.
        """
        chosen = self._forecast_steps(horizon)
        if for_totals and chosen is not None and len(chosen) < horizon:
            raise ValueError(
                f"Totals add up every step, but this {type(self).__name__} forecasts chosen steps "
                "only. Fit it without steps."
            )
        required = self._required_covariates()
        is_closed = partial(closed_steps, self._observed) if required or for_totals else None
        owner = type(self).__name__
        return future_rows(self._layout, horizon, X, owner, required, is_closed, chosen=chosen)

    def _chosen_steps(self) -> list[int] | None:
        """The only steps ahead that its parameters ask for, from 1 on; None for all."""
        return None

    def _forecast_steps(self, horizon: int) -> list[int] | None:
        """Those of them that the fitted model forecasts within a horizon; None for all."""
        return None

    def _knowing(self, rows: Rows) -> Self:
        """The forecaster, or a copy that also knows the new series among `rows`."""
        if not self._takes_unseen_series or not has_unseen_series(self._layout, rows):
            return self
        informed = copy.copy(self)  # an update replaces attributes, and changes none in place
        introduce_series(self._layout, rows, self._optional_covariates(), informed._update_rows)  # noqa: SLF001
        return informed

    def _answer_any_series(self, rows: Rows, request: Request) -> np.ndarray:
        return self._knowing(rows)._answer(rows, request)  # noqa: SLF001

    def _on_history_axis(self, steps: np.ndarray) -> np.ndarray:
        if self._history.axis.kind == self._layout.axis.kind:
            return steps
        return self._history.axis.to_steps(self._layout.axis.to_times(steps))

    def _answer(self, rows: Rows, request: Request) -> np.ndarray:
        ids, steps = self._layout.locate(rows, self._history.axis)
        frame = self._layout.covariates.select(rows, type(self).__name__)
        return self._answer_steps(ids, steps, frame, request)

    def _answer_steps(
        self, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame, request: Request
    ) -> np.ndarray:
        """Answer rows in any order, past or future. `steps` are on the axis of `_history`."""
        history = self._history
        is_past = steps <= history.steps[history.offsets[1:] - 1][ids]
        if len(ids) and not is_past.any():
            return self._answer_later_steps(ids, steps, frame, request)
        result = np.empty((len(ids), request.width))
        if is_past.any():
            rows = self._find_rows(history, ids[is_past], steps[is_past])
            self._warn_if_covariates_changed(frame[is_past], rows)
            result[is_past] = self._answer_training_rows(ids[is_past], rows, request)
        if (is_ahead := ~is_past).any():
            ahead = frame[is_ahead].reset_index(drop=True)
            result[is_ahead] = self._answer_later_steps(
                ids[is_ahead], steps[is_ahead], ahead, request
            )
        return result

    def _answer_training_rows(
        self, ids: np.ndarray, rows: np.ndarray, request: Request
    ) -> np.ndarray:
        """Fitted values; but a row after its series' last known value gets a forecast."""
        history = self._history
        series = np.unique(ids)
        ends = history.offsets[series + 1]
        late, starts = self._late_segments(series, ends, 0)
        first_late_rows = history.offsets[1:].copy()
        first_late_rows[series[late]] = starts
        is_late = rows >= first_late_rows[ids]
        if not is_late.any():
            return self._answer_history_rows(ids, rows, request)
        result = np.empty((len(ids), request.width))
        if (is_known := ~is_late).any():
            result[is_known] = self._answer_history_rows(ids[is_known], rows[is_known], request)
        future = self._late_rows(series[late], starts, ends[late])
        places = future.find(series[late].searchsorted(ids[is_late]), history.steps[rows[is_late]])
        with muted(EMPTY_CELLS, CLOSED):  # the fit has reported these rows
            result[is_late] = self._answer_future(future, starts, places, request)
        return result

    def _late_segments(
        self, ids: np.ndarray, stops: np.ndarray, horizons: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecasts that start before `stops`, after the last known value, and their starts.

        The others have no late rows, or the model cannot start that early.
        """
        history = self._history
        starts = known_stops(history, stops)
        late = np.flatnonzero(starts < stops)
        if len(late):
            late = late[(stops - starts + horizons)[late] <= self._furthest_step()]
        if len(late):
            known = self._transformed_history().windows(
                ids[late], history.offsets[ids[late]], starts[late]
            )
            # A series that the model refuses anyway gets a random walk, which counts for itself.
            late = late[~self._is_refused(known)]
        if len(late) and not self._allows_missing_covariates:
            future = self._late_rows(ids[late], starts[late], stops[late])
            late = late[future.total(1.0 * ~self._can_forecast(future)) == 0]
        return late, starts[late]

    def _can_forecast(self, history: Panel) -> np.ndarray:
        """The rows of a history that have the covariates which a forecast of them needs."""
        if self._allows_missing_covariates:
            return np.ones(len(history), dtype=bool)
        return history.has_covariates(self._optional_covariates())

    def _late_rows(self, ids: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Panel:
        future = late_rows(self._history, ids, starts, stops, self._allows_missing_covariates)
        return future.without_values_of(self._declared_past_covariates())

    def _from_last_values(
        self, future: Panel, stops: np.ndarray, rows: np.ndarray
    ) -> tuple[Panel, np.ndarray, np.ndarray]:
        """The arguments of `_answer_future`, moved back to each series' last known value."""
        late, starts = self._late_segments(future.ids, stops, future.lengths)
        if len(late) == 0:
            return future, stops, rows
        before = self._late_rows(future.ids[late], starts, stops[late])
        future, places = with_late_rows(future, before, late)
        stops = stops.copy()
        stops[late] = starts
        return future, stops, places[rows]

    def _answer_later_steps(
        self, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame, request: Request
    ) -> np.ndarray:
        """`_answer_steps` for rows that all lie after their series' cutoff."""
        history = self._history
        future, rows = build_future(history, ids, steps, frame)
        if absent := [name for name in self._required_covariates() if name not in frame]:
            places = first_few(map(future.describe_row, np.flatnonzero(future.given)))
            raise absent_covariates(absent, places)
        warn_of_closed_steps(history, ids, steps)
        return self._answer_future(future, history.offsets[future.ids + 1], rows, request)

    def _required_covariates(self) -> list[str]:
        """The columns whose future the user must give."""
        required = self._layout.covariates.required
        optional = self._optional_covariates() if required else []
        return [name for name in required if name not in optional]

    def _answer_future(
        self, future: Panel, stops: np.ndarray, rows: np.ndarray, request: Request
    ) -> np.ndarray:
        """Answer `rows` of `future`, whose segment i continues the history at row `stops[i]`."""
        with one_call():
            future, stops, rows = self._from_last_values(self._ready_for_model(future), stops, rows)
            with muted(EMPTY_CELLS, CLOSED):
                values = self._answer_in_batches(future, stops, request).take(rows, axis=0)
        if np.isfinite(values).all():
            return values
        is_broken = ~np.isfinite(values).all(axis=1)
        is_broken &= ~np.isin(future.per_row(future.ids)[rows], list(self._failures))
        if is_broken.any():
            warn_fallback(
                f"{type(self).__name__} gives no finite value for {is_broken.sum()} rows, the "
                f"first at {future.describe_row(int(rows[is_broken].min()))}. The model may be "
                "explosive, or the series too short to measure its spread: check the data and the "
                "settings."
            )
        return values

    def _ready_for_model(self, future: Panel) -> Panel:
        """The future, checked and without what the model must not read."""
        if self._chosen_steps() is not None:
            future = with_rows_at_hand(future)
        future = cover_closed_steps(future, self._history)
        future = future.without_values_of(self._declared_past_covariates())
        self._check_covariates(future)
        if self._chain.is_rowwise:
            return future
        return replace(future, given=np.ones(len(future), dtype=bool))

    def _check_covariates(self, future: Panel) -> None:
        if future.X.shape[1] == 0:
            return
        optional = self._optional_covariates()
        needed = replace(future, X=future.X.drop(columns=optional)) if optional else future
        skipped_too = self._needs_skipped_covariates or not self._chain.is_rowwise
        check_future_covariates(needed, skipped_too, self._allows_missing_covariates)
        if self._allows_missing_covariates:
            warn_of_empty_cells(needed.X, needed.given)
        if self._extrapolates_covariates:
            ranges = self._covariate_ranges
            warn_if_out_of_range(needed, ranges, self._learns_per_series, type(self).__name__)

    def _warn_if_covariates_changed(self, frame: pd.DataFrame, rows: np.ndarray) -> None:
        # The two runs of autumn's repeated hour share a row, which can agree with only one.
        single = ~pd.Index(rows).duplicated(keep=False)
        if changed := changed_columns(frame[single], self._history.X.take(rows[single])):
            warn_fallback(
                "Rows of the training data get their fitted values, from the covariates seen in "
                f"training, so the other values given for {first_few(map(repr, changed))} are not "
                "used. To try out covariates, ask for rows after the cutoff."
            )

    def _find_rows(self, history: Panel, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
        rows = history.find(ids, steps)
        if (rows < 0).any():
            index = self._layout.index(ids[rows < 0], steps[rows < 0], history.axis)
            where = "before" if self._layout.axis.is_regular else "before or between the rows of"
            raise ValueError(
                f"These rows lie {where} the training data: {first_few(index)}. A forecaster "
                "answers its training rows and later ones. In cross-validation, split by time, "
                "for example with skts.RollingOriginSplit."
            )
        return rows

    def _answer_panel(self, future: Panel, request: Request) -> np.ndarray:
        """Answer the given rows of a Panel on the layout's axis; other rows get NaN.

        Each segment is forecast from the rows before its first. So one that starts inside the
        history is a forecast from an earlier cutoff.
        """
        observed = self._observed
        first_steps = future.steps[future.offsets[:-1]]
        ends = observed.offsets[future.ids + 1]
        is_earlier = first_steps <= observed.steps[ends - 1]
        stops = ends.copy()
        if is_earlier.any():
            stops[is_earlier] = self._earlier_stops(future.ids[is_earlier], first_steps[is_earlier])
        if self._history.axis.kind != observed.axis.kind:
            return self._answer_on_wall_clock(future, stops, request)
        if observed.axis.is_regular and (first_steps > observed.steps[ends - 1] + 1).any():
            return self._answer_given_rows(future, request)
        rows = np.flatnonzero(future.given)
        return future.scatter(self._answer_future(future, stops, rows, request), rows)

    def _earlier_stops(self, ids: np.ndarray, first_steps: np.ndarray) -> np.ndarray:
        observed = self._observed
        stops = self._find_rows(observed, ids, first_steps)
        # Late rows bring no value, so any model can start among them.
        if (
            not self._replays_history
            and (stops < known_stops(observed, observed.offsets[ids + 1])).any()
        ):
            raise ValueError(f"{type(self).__name__} cannot forecast from an earlier cutoff.")
        if (stops == observed.offsets[ids]).any():
            raise ValueError("A forecast needs at least one row of its series before it.")
        return stops

    def _answer_given_rows(self, future: Panel, request: Request) -> np.ndarray:
        """Answer a Panel from the present cutoff, as if a user had asked for its given rows."""
        rows = np.flatnonzero(future.given)
        steps = self._history.axis.to_steps(future.axis.to_times(future.steps[rows]))
        frame = future.X.take(rows).reset_index(drop=True)
        values = self._answer_steps(future.per_row(future.ids)[rows], steps, frame, request)
        return future.scatter(values, rows)

    def _answer_on_wall_clock(
        self, future: Panel, stops: np.ndarray, request: Request
    ) -> np.ndarray:
        """`_answer_panel` for a model whose history averages the hour that autumn repeats."""
        observed = self._observed
        history = self._history

        def on_wall(steps: np.ndarray) -> np.ndarray:
            return history.axis.to_steps(observed.axis.to_times(steps))

        cutoffs = observed.steps[stops - 1]
        hour = HOUR // observed.axis.stride
        in_repeated_hour = on_wall(cutoffs + hour) - on_wall(cutoffs - hour) < 2 * hour
        is_asked = future.total(future.given) > 0
        result = np.full((len(future), request.width), np.nan)
        if len(plain := np.flatnonzero(is_asked & ~in_repeated_hour)):
            part = future.select(plain)
            wall_cutoffs = on_wall(cutoffs[plain])
            wall_future, places = future_on_wall_clock(part, history.axis, wall_cutoffs + 1)
            wall_stops = history.find(part.ids, wall_cutoffs) + 1
            values = self._answer_future(wall_future, wall_stops, places, request)
            result[future.rows_of(plain)[part.given]] = values
        # At these cutoffs the average would hold a later value, so the history is cut first.
        for cutoff in np.unique(cutoffs[is_asked & in_repeated_hour]):
            chosen = np.flatnonzero(is_asked & (cutoffs == cutoff))
            earlier = self._cut_at(future.ids[chosen], stops[chosen])
            values = earlier._answer_given_rows(future.select(chosen), request)  # noqa: SLF001
            result[future.rows_of(chosen)] = values
        return result

    def _cut_at(self, ids: np.ndarray, stops: np.ndarray) -> Self:
        """A copy with the same parameters, in which the series `ids` end before rows `stops`."""
        ends = self._observed.offsets[1:].copy()
        ends[ids] = stops
        observed = self._observed.windows(self._observed.ids, self._observed.offsets[:-1], ends)
        if observed is self._observed:
            return self
        layout = replace(self._layout, last=self._observed.steps[ends - 1])
        observed = replace(observed, layout=layout)
        history = self._on_model_clock(observed)
        stages, refused = self._chain.copy().forward(history, layout.n_series, self._refused)
        earlier = copy.copy(self)
        earlier._keep(observed, history, stages, refused)  # noqa: SLF001
        return earlier

    def _predict_from(self, X: Any, origins: pd.Index, quantiles: Any = None) -> np.ndarray:
        """Forecast rows of the history, each as if the data ended at its time in `origins`.

        This is a backtest without refits in one batch, for models with `_replays_history`.
        Covariates come from the history. The result has one column, or one per quantile.
        """
        observed = self._observed
        ids, steps = self._layout.locate(self._read(X))
        rows = self._find_rows(observed, ids, steps)
        origin_steps = observed.axis.floor(observed.axis.conform(origins))[0]
        origin_rows = self._find_rows(observed, ids, np.minimum(origin_steps, steps - 1))
        if not observed.given[origin_rows].all():
            # A cutoff is always a row that was given, so an origin in a gap moves back.
            origin_rows = observed.last_seen(np.where(observed.given, 0.0, np.nan))[origin_rows]
        segments, stops = pd.factorize(origin_rows + 1)
        series = observed.offsets.searchsorted(stops) - 1
        future = observed.as_future(series, stops, extreme_steps(segments, rows, len(stops)) + 1)
        places = future.offsets[segments] + rows - stops[segments]
        # Skipped steps whose covariates are known, or may be unknown, count as given.
        asked = future.has_covariates(self._optional_covariates()) | self._allows_missing_covariates
        asked[places] = True
        levels = None if quantiles is None else check_quantiles(quantiles)
        request = Request(levels, seed=self._seed)
        return self._answer_panel(replace(future, given=asked), request)[places]
