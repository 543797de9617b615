"""One candidate of AutoForecaster: a model, and how each series is prepared for it."""
# These members hold bare models without a history, so they call the models' hooks themselves.
# ruff: noqa: SLF001

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import quiet_fallbacks
from skts.core._layout import ranges
from skts.core._local import LocalForecaster
from skts.core._panel import Panel
from skts.core._random_walk import walk_fitted
from skts.core._warnings import quiet_library
from skts.diagnostics._profile import ever
from skts.io._saving._first_auto._effects import Encoder, estimate_effects
from skts.io._saving._first_auto._survey import RunningMean, Survey
from skts.io._saving._first_auto._windows import WindowSource

_ONE_SIGMA = np.array([0.15865525393145707, 0.8413447460685429])
# Logarithms would turn a value this far below the usual into an enormous outlier.
_NEAR_ZERO = 0.01
_LARGEST_LOG = 700.0
_MOST_BLOCKS = 100


@dataclass
class Cutoffs:
    """Stretch i of `future` follows row `stops[i] - 1`, which is in stretch `positions[i]`."""

    positions: np.ndarray
    stops: np.ndarray
    future: Panel

    @classmethod
    def at_end(cls, history: Panel, future: Panel) -> "Cutoffs":
        return cls(np.arange(history.n_series), history.offsets[1:], future)

    @classmethod
    def within(
        cls, history: Panel, positions: np.ndarray, stops: np.ndarray, horizon: int
    ) -> "Cutoffs":
        ends = np.minimum(stops + horizon, history.offsets[positions + 1])
        future = history.windows(positions, stops, ends)
        blank = np.full(len(future), np.nan)
        return cls(positions, stops, replace(future, y=blank, given=np.isnan(blank)))

    def select(self, chosen: np.ndarray) -> "Cutoffs":
        return Cutoffs(self.positions[chosen], self.stops[chosen], self.future.select(chosen))


@dataclass
class Member:
    """Takes logarithms and removes the covariates' effects; a subclass models what is left.

    Panels come encoded. Whatever a member cannot forecast is NaN. Fitting returns a new member.
    """

    encoder: Encoder
    takes_logs: bool = False
    removes_effects: bool = False
    logged: dict[int, bool] = field(default_factory=dict)
    effects: dict[int, np.ndarray] = field(default_factory=dict)

    def extend(self, new: Panel, survey: Survey) -> Any:
        """Take in series that the fit did not have."""
        member = self._with_series(new, survey)
        return member._extend(member._prepared(new))

    def forecast(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        values = self._forecast(self._prepared(history), cutoffs, survey)
        values[cutoffs.future.per_row(self._lost(history)[cutoffs.stops - 1])] = np.nan
        return self._restored(values, cutoffs.future)

    def fitted(self, history: Panel, survey: Survey) -> np.ndarray:
        values = self._fitted(self._prepared(history), survey)
        values[history.shift(1.0 * self._lost(history), 1) > 0] = np.nan
        return self._restored(values, history)

    def _extend(self, new: Panel) -> "Member":
        return self

    def _forecast(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        raise NotImplementedError

    def _fitted(self, history: Panel, survey: Survey) -> np.ndarray:
        rows = np.flatnonzero(history.row_numbers() > 0)
        fitted = np.full(len(history), np.nan)
        if len(rows):
            positions = history.per_row(np.arange(history.n_series))[rows]
            cutoffs = Cutoffs.within(history, positions, rows, 1)
            fitted[rows] = self._forecast(history, cutoffs, survey)
        return fitted

    def _with_series(self, history: Panel, survey: Survey) -> "Member":
        flags = suits_logs(history) & self.takes_logs
        logged = dict(zip(history.ids.tolist(), flags.tolist(), strict=True))
        member = replace(self, logged=self.logged | logged)
        if not (self.removes_effects and self.encoder.varying):
            return member
        y, X = member._logarithms(history), self.encoder.design(history)
        effects = {
            series: estimate_effects(y[rows], X[rows], survey.season)
            for series, rows in zip(history.ids.tolist(), history.slices(), strict=True)
        }
        return replace(member, effects=self.effects | effects)

    def _is_logged(self, panel: Panel) -> np.ndarray:
        return np.array([self.logged.get(series, False) for series in panel.ids.tolist()], bool)

    def _logarithms(self, history: Panel) -> np.ndarray:
        y, logged = history.y, history.per_row(self._is_logged(history))
        if not logged.any():
            return y
        return np.where(logged, np.log(np.where(y > 0, y, np.nan)), y)

    def _lost(self, history: Panel) -> np.ndarray:
        """The rows from which a logged series, having reached zero, is left to other members."""
        return history.per_row(self._is_logged(history)) & ever(history, history.y <= 0)

    def _effect(self, panel: Panel) -> np.ndarray | float:
        if not self.effects:
            return 0.0
        X = self.encoder.design(panel)
        none = np.zeros((2, X.shape[1]))
        table = np.array([self.effects.get(series, none) for series in panel.ids.tolist()])
        total = np.zeros(len(panel))
        for i in np.flatnonzero(table[:, 1].any(axis=0)):
            centred = np.nan_to_num(X[:, i] - panel.per_row(table[:, 0, i]))
            total += centred * panel.per_row(table[:, 1, i])
        return total

    def _prepared(self, history: Panel) -> Panel:
        return history.with_y(self._logarithms(history) - self._effect(history))

    def _restored(self, values: np.ndarray, panel: Panel) -> np.ndarray:
        values, logged = values + self._effect(panel), panel.per_row(self._is_logged(panel))
        return np.where(logged, np.exp(np.minimum(values, _LARGEST_LOG)), values)


def suits_logs(history: Panel) -> np.ndarray:
    lowest = np.fmin.reduceat(history.y, history.offsets[:-1])
    positive = np.where(history.y > 0, history.y, np.nan)
    return lowest > _NEAR_ZERO * np.exp(history.mean(np.log(positive)))


@dataclass
class Baseline(Member):
    """One of the baselines, estimated afresh at each cutoff."""

    rule: str = "Naive"

    def _forecast(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        future = cutoffs.future
        stops, ahead = future.per_row(cutoffs.stops), future.row_numbers()
        first = future.per_row(history.first_values()[cutoffs.positions])
        if self.rule == "HistoricMean":
            return RunningMean(history, history.y).between(first, stops)
        last = history.last_seen(history.y)[stops - 1]
        values = np.where(last >= 0, history.y[last], np.nan)
        if self.rule == "Drift":
            slope = (values - history.y.take(first, mode="clip")) / np.maximum(last - first, 1)
            return values + slope * (stops + ahead - last)
        if self.rule == "SeasonalNaive":
            rows = stops - survey.season + ahead % survey.season
            seen = history.last_seen(history.y, survey.season)[np.maximum(rows, 0)]
            return np.where((rows >= first) & (seen >= 0), history.y[seen], values)
        return values

    def _fitted(self, history: Panel, survey: Survey) -> np.ndarray:
        return walk_fitted(history) if self.rule == "Naive" else super()._fitted(history, survey)


@dataclass
class Local(Member):
    """A library model for each series, on its latest `longest` steps."""

    model: Any = None
    longest: int = 0
    deseasonalizer: Any = None
    first_steps: dict[int, int] = field(default_factory=dict)

    def deviation(self, history: Panel, cutoffs: Cutoffs) -> np.ndarray:
        """The model's own standard deviation of each future row."""
        result, (rows, past, future) = self._cases(self._prepared(history), cutoffs)
        if len(rows):
            result[rows] = np.diff(self.model._quantiles(past, future, _ONE_SIGMA))[:, 0] / 2
        return result

    def _extend(self, new: Panel) -> "Local":
        model, seasons = copy.copy(self.model), copy.copy(self.deseasonalizer)
        if seasons is not None:
            seasons._states = dict(seasons._states)
        return replace(self, model=model, deseasonalizer=seasons)._learn(new, is_first=False)

    def _learn(self, history: Panel, is_first: bool) -> "Local":
        model: LocalForecaster = self.model
        last = history.last_seen(history.y)[history.offsets[1:] - 1]
        kept = np.flatnonzero(last >= 0)
        starts = np.maximum(history.offsets[kept], last[kept] + 1 - self.longest)
        recent = self._for_model(history.windows(kept, starts, last[kept] + 1))
        if self.deseasonalizer is not None and len(kept):
            refused = list(self.deseasonalizer._learn(recent))
            recent = recent.select(np.flatnonzero(~np.isin(recent.ids, refused)))
        if recent.n_series == 0:
            if is_first:
                raise ValueError("No series is long enough.")
            return self
        # What a candidate falls back on shows in its score, and is no concern of the user's.
        with quiet_fallbacks(), quiet_library(RuntimeWarning):
            (model._fit if is_first else model._fit_new)(self._deseasonalized(recent))
        firsts = zip(recent.ids.tolist(), recent.steps[recent.offsets[:-1]].tolist(), strict=True)
        learned = {series: step for series, step in firsts if series in model._states}
        return replace(self, first_steps=self.first_steps | learned)

    def _forecast(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        result, (rows, past, future) = self._cases(history, cutoffs)
        if len(rows):
            result[rows] = self._reseasonalized(self.model._forecast(past, future), past, future)
        return result

    def _fitted(self, history: Panel, survey: Survey) -> np.ndarray:
        result, (rows, past, _) = self._cases(history, Cutoffs.at_end(history, history), True)
        if len(rows):
            result[rows] = self._reseasonalized(self.model._fitted(past), past, past)
        return result

    def _cases(
        self, history: Panel, cutoffs: Cutoffs, of_past: bool = False
    ) -> tuple[np.ndarray, tuple[np.ndarray, Panel, Panel]]:
        """An array of NaN to answer in, the rows that can be answered, and the model's panels."""
        result, future = np.full(len(cutoffs.future), np.nan), cutoffs.future
        firsts = np.array([self.first_steps.get(i, np.nan) for i in future.ids.tolist()], float)
        origins = history.offsets[cutoffs.positions]
        starts = origins + np.nan_to_num(firsts - history.steps[origins]).astype(np.int64)
        chosen = np.flatnonzero(np.isfinite(firsts) & (starts < cutoffs.stops))
        if not len(chosen):
            return result, (chosen, history, future)
        history = self._for_model(history)
        past = history.windows(cutoffs.positions[chosen], starts[chosen], cutoffs.stops[chosen])
        past = self._deseasonalized(past)
        if refused := list(self.model._unusable(past)):
            usable = np.delete(np.arange(len(chosen)), refused)
            chosen, past = chosen[usable], past.select(usable)
        rows = ranges(starts[chosen], past.lengths) if of_past else future.rows_of(chosen)
        return result, (rows, past, self._for_model(future).select(chosen))

    def _for_model(self, panel: Panel) -> Panel:
        takes_them = self.model._uses_covariates and not self.removes_effects
        X = self.encoder.design(panel) if takes_them else np.empty((len(panel), 0))
        return replace(panel, X=pd.DataFrame(X, columns=[f"_{i}" for i in range(X.shape[1])]))

    def _deseasonalized(self, panel: Panel) -> Panel:
        seasons = self.deseasonalizer
        return panel if seasons is None else panel.with_y(seasons._forward(panel))

    def _reseasonalized(self, values: np.ndarray, past: Panel, rows: Panel) -> np.ndarray:
        seasons = self.deseasonalizer
        return values if seasons is None else seasons._inverse(values[:, None], past, rows)[:, 0]


@dataclass
class Global(Member):
    """One learner of windows for all series: `Trees` or a `Network`."""

    learner: Any = None

    def _forecast(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        future, horizon = cutoffs.future, survey.horizon
        if future.lengths.max() > horizon:
            return self._forecast_in_blocks(history, cutoffs, survey)
        source = WindowSource(history, survey, self._is_logged(history))
        usable = np.flatnonzero(source.usable(cutoffs.stops))
        result = np.full(len(future), np.nan)
        for batch in source.batches(len(usable), width=10 * int(future.lengths.max())):
            some, windows = future.select(usable[batch]), source.cut(cutoffs.stops[usable[batch]])
            which = some.per_row(np.arange(some.n_series))
            scaled = self.learner.predict(source, windows, which, some)
            values = windows.centre[which] + windows.scale[which] * scaled
            result[future.rows_of(usable[batch])] = values
        return result

    def _forecast_in_blocks(self, history: Panel, cutoffs: Cutoffs, survey: Survey) -> np.ndarray:
        """Past the horizon, each block of forecasts stands in for data, up to a limit."""
        future, positions = cutoffs.future, cutoffs.positions
        past = history.windows(positions, history.offsets[positions], cutoffs.stops)
        joined, everyone = _joined(past, future), np.arange(past.n_series)
        starts = joined.offsets[:-1] + past.lengths
        for done in range(0, int(future.lengths.max()), survey.horizon)[:_MOST_BLOCKS]:
            left = everyone[future.lengths > done]
            block = Cutoffs.within(joined, left, starts[left] + done, survey.horizon)
            joined.y[ranges(block.stops, block.future.lengths)] = self._forecast(
                joined, block, survey
            )
        return joined.y[ranges(starts, future.lengths)]


def _joined(past: Panel, future: Panel) -> Panel:
    stretch = np.arange(past.n_series)
    order = np.argsort(np.append(past.per_row(stretch), future.per_row(stretch)), kind="stable")
    return replace(
        past,
        offsets=past.offsets + future.offsets,
        steps=np.append(past.steps, future.steps)[order],
        y=np.append(past.y, future.y)[order],
        X=pd.concat([past.X, future.X]).take(order).reset_index(drop=True),
        given=np.append(past.given, future.given)[order],
    )
