"""What models share whose forecast is a function of the time and the covariates alone."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skts.core._covariate_checks import check_future_covariates
from skts.core._errors import first_few, warn_fallback
from skts.core._grid import build_scattered
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._request import Request
from skts.core._rows import Rows
from skts.models._causes import Terms, join_terms
from skts.models._criteria import LikelihoodForecaster

_LEAST_OBSERVATIONS = 3


class CurveForecaster(LikelihoodForecaster):
    """A subclass supplies the methods that raise here, and its states have `estimates`."""

    _allows_irregular_time = True

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array, optional
            The weight of each row in the likelihood. Only their ratios within a series count,
            and a row of weight 0 is left out.
        """
        return self._fit_rows(X, y, sample_weight)

    def components(self, X: Any) -> pd.DataFrame:
        """Split the prediction of each row of `X`, past or future, into the model's terms.

        The columns add up to the prediction; in a GAM of counts they multiply to it. With a
        `target_transformer` they are on the transformed scale. A series listed in `failures_`
        gets NaN.

        Parameters
        ----------
        X : DataFrame
            Times and covariates, as for `predict`.

        Returns
        -------
        DataFrame
            A row for each row of `X`, indexed by time or by series and time.
        """
        rows = self._read(X)
        layout = self._layout
        ids = layout.series_ids(rows)
        if rows.times is None:
            times = layout.axis.to_times(layout.locate(rows)[1])
        else:
            times = rows.row_times()
        frame = layout.covariates.select(rows, type(self).__name__)
        panel, places = build_scattered(layout, ids, times, frame)
        needed = panel.X.drop(columns=self._optional_covariates())
        check_future_covariates(replace(panel, X=needed), skipped_too=False)
        parts = [
            pd.DataFrame(
                self._parts(self._states[series_id], series), range(*own.indices(len(panel)))
            )
            for series_id, (own, series) in zip(panel.ids.tolist(), self._split(panel), strict=True)
            if series_id in self._states
        ]
        # Series may differ in their terms, as when one is too short for the yearly season.
        table = pd.concat(parts).fillna(self._neutral_part()) if parts else pd.DataFrame()
        return table.reindex(places).set_axis(panel.index(places))

    @property
    def params_(self) -> Any:
        """The coefficients by name; for a panel, a frame with a row for each series."""
        return self._per_series(lambda state: state.estimates.params())

    @property
    def effective_df_(self) -> Any:
        """The effective degrees of freedom of each term."""
        return self._per_series(lambda state: pd.Series(state.estimates.effective_df))

    def _likelihood_of(self, state: Any) -> Any:
        return state.estimates

    def _summarize(self, state: Any) -> str:
        return state.estimates.summary()

    def _mean(self, state: Any, rows: SeriesData) -> np.ndarray:
        raise NotImplementedError

    def _parts(self, state: Any, rows: SeriesData) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _terms(self, state: Any, rows: SeriesData) -> Terms:
        """Named terms that add up to the mean."""
        raise NotImplementedError

    def _in_season_gaps(self, state: Any, rows: SeriesData) -> np.ndarray:
        """Whether each row lies in a part of a season that training never saw."""
        raise NotImplementedError

    def _neutral_part(self) -> float:
        return 0.0

    def _left_at_default(self) -> set[str]:
        """The parameters that tuning may change."""
        defaults, own = (model.get_params(deep=False) for model in (type(self)(), self))
        return {name for name, value in own.items() if repr(value) == repr(defaults[name])}

    def _memory(self) -> int:
        return 1

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        self._warn_of_season_gaps(future)
        return super()._forecast(history, future)

    def _explain(self, history: Panel, future: Panel) -> dict[str, np.ndarray]:
        cases = self._cases(history, future)
        return join_terms((self._terms(state, ahead) for state, _, ahead in cases), future)

    def _warn_of_season_gaps(self, future: Panel) -> None:
        unseen = np.zeros(len(future), dtype=bool)
        for series_id, (own, rows) in zip(future.ids.tolist(), self._split(future), strict=True):
            unseen[own] = rows.given & self._in_season_gaps(self._states[series_id], rows)
        if unseen.any():
            warn_fallback(
                f"{type(self).__name__} never observed the hours, weekdays or parts of the season "
                f"of {unseen.sum()} rows, the first at {future.describe_row(unseen.argmax())}. "
                "Their season is interpolated between the nearest observed times. If nothing is "
                "sold then, add those rows to the training data with y=0, or do not ask for them."
            )

    def _fitted_series(self, state: Any, series: SeriesData) -> np.ndarray:
        return self._mean(state, series)

    def _forecast_series(self, state: Any, series: SeriesData, future: SeriesData) -> np.ndarray:
        return self._mean(state, future)

    def _answer(self, rows: Rows, request: Request) -> np.ndarray:
        """Also answer times that fall between the steps, or between irregular training rows."""
        layout = self._layout
        history = self._history
        if rows.times is None or not layout.axis.has_dates or self._chain.transformers:
            return super()._answer(rows, request)
        ids = layout.series_ids(rows)
        times = history.axis.conform(rows.times)
        steps, on_grid = (values[rows.time_codes] for values in history.axis.floor(times))
        if not history.axis.is_regular:
            on_grid = (steps > layout.last[ids]) | (history.find(ids, steps) >= 0)
        between = ~on_grid & (steps >= history.steps[history.offsets[ids]])
        if not between.any():
            return super()._answer(rows, request)
        frame = layout.covariates.select(rows, type(self).__name__)
        times = rows.row_times()
        result = np.empty((len(rows), request.width))
        if (others := ~between).any():
            steps = history.axis.to_steps(times[others])
            given = frame[others]
            result[others] = self._answer_steps(
                ids[others], steps, given.reset_index(drop=True), request
            )
        given = frame[between].reset_index(drop=True)
        panel, places = build_scattered(layout, ids[between], times[between], given)
        result[between] = self._answer_future(
            panel, history.offsets[panel.ids + 1], places, request
        )
        return result


def training_rows(series: SeriesData, lacks_covariates: np.ndarray, owner: str) -> np.ndarray:
    """The positions of the rows that have a value, a weight and all the covariates."""
    seen = ~np.isnan(series.y)
    if series.weight is not None:
        seen &= series.weight > 0
    rows = np.flatnonzero(seen & ~lacks_covariates)
    if len(rows) < _LEAST_OBSERVATIONS:
        weighted = "" if series.weight is None else " and a weight above 0"
        raise ValueError(
            f"{owner} needs at least {_LEAST_OBSERVATIONS} observations with all their "
            f"covariates{weighted}, but there are {len(rows)} sample(s)."
        )
    if (lost := seen & lacks_covariates).any():
        warn_fallback(
            f"{owner} leaves out {lost.sum()} training rows whose covariates hold NaN, at "
            f"{first_few(series.times[lost])}. Fill the covariates to use those rows."
        )
    return rows


def training_weights(series: SeriesData, rows: np.ndarray) -> np.ndarray | None:
    """The rows' weights with a mean of 1, so that the noise is that of an average row."""
    if series.weight is None:
        return None
    weights = series.weight[rows]
    return weights / weights.mean()


def warn_if_saturated(n_observations: int, effective_df: float, owner: str) -> None:
    if n_observations - effective_df < 0.5:
        warn_fallback(
            f"{owner} has as many free coefficients as observations ({n_observations}), so it "
            "fits them exactly and its intervals are too narrow. Use fewer terms, or more data."
        )
