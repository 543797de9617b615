"""Fitted candidates with their combination: all that a stacked forecast needs."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._wrapper import past_only_in_all
from skts.compose.stacking._combination import Combination
from skts.compose.stacking._forecasts import ForecastTable, ScoredForecasts
from skts.compose.stacking._trials import visible_to, without_fallbacks
from skts.core._dependence import Dependence
from skts.core._errors import TooFewErrorsError, quiet_fallbacks, warn_fallback
from skts.core._introspection import allows_missing_covariates
from skts.core._members import can_replay, member_fitted, member_forecast, member_quantiles
from skts.core._panel import Panel
from skts.diagnostics._profile import ever
from skts.models.window._closures import Closure, closed_rows, without_closures
from skts.models.window._encoding import encode
from skts.models.window._shared_work import shared_forecast, sharing_work


@dataclass
class FittedCandidate:
    """A fitted candidate. `reviewed` is a copy from the last review, if it cannot replay."""

    name: str
    model: Any
    with_quantiles: bool
    is_refitted: bool
    reviewed: Any = None

    def marked(self, history: Panel) -> "FittedCandidate":
        """Ready to be scored from its present cutoff on."""
        return replace(self, reviewed=None if can_replay(self.model, history) else self.model)


@dataclass
class Stack:
    """The last member is the naive forecast, which answers where no candidate can.

    Pairs hold the steady series' first and the intermittent ones' second. Arrays go by series id.
    """

    members: list[FittedCandidate]
    priors: tuple[Combination, Combination]
    combinations: tuple[Combination, Combination]
    dependence: tuple[Dependence, Dependence]
    closures: list[Closure]
    past_covariates: list[str]
    season: int
    scale: np.ndarray
    intermittent: np.ndarray
    demand_span: int
    # What `update` needs to weigh the members again.
    scored: ScoredForecasts | None
    baseline: FittedCandidate | None
    reviewed_steps: np.ndarray
    fitted_length: float  # the mean length of a series when the quick members were last fitted
    recent_losses: np.ndarray  # of the combination, of the baseline, and their evidence

    @property
    def with_quantiles(self) -> np.ndarray:
        return np.flatnonzero([member.with_quantiles for member in self.members])

    def weights(self) -> pd.Series:
        share = self.intermittent.mean()
        steady, sparse = (c.point_weights.mean(axis=0) for c in self.combinations)
        names = pd.Index([member.name for member in self.members], name="model")
        weights = pd.Series((1 - share) * steady + share * sparse, names, name="weight")
        return weights[weights > 0].sort_values(ascending=False, kind="stable")

    def optional_covariates(self, names: list[str]) -> list[str]:
        optional = past_only_in_all([member.model for member in self.members], names)
        marks_closures = [closure.covariate.name for closure in self.closures]
        return [name for name in optional if name not in marks_closures]

    def closed(self, panel: Panel) -> np.ndarray:
        return closed_rows(self.closures, self._encoded(panel))

    def opened(self, history: Panel) -> Panel:
        """The history with NaN for the zeros of closures, and for rows of weight 0."""
        encoded = self._encoded(history.without_zero_weights())
        return history.with_y(without_closures(self.closures, encoded).y)

    def table(
        self,
        answers: list[np.ndarray],
        history: Panel,
        positions: np.ndarray,
        stops: np.ndarray,
        future: Panel,
    ) -> ForecastTable:
        return ForecastTable.of(
            answers,
            self.with_quantiles,
            self.opened(history) if self.intermittent.any() else history,
            positions,
            stops,
            future,
            self.scale,
            self.intermittent,
            self.demand_span,
        )

    def ask(self, history: Panel, future: Panel, with_quantiles: bool) -> ForecastTable:
        """The forecasts of the members that count, from the end of the history."""
        kind = "members' quantiles" if with_quantiles else "members' points"
        compute = partial(self._ask_members, history, future, with_quantiles)
        return shared_forecast(kind, self, history, future, compute)

    @sharing_work()
    def _ask_members(self, history: Panel, future: Panel, with_quantiles: bool) -> ForecastTable:
        combinations = [self.combinations[int(k)] for k in np.unique(self.intermittent[future.ids])]
        counts = np.sum([c.point_weights + c.median_weights for c in combinations], axis=(0, 1)) > 0
        levels = np.array(self.combinations[0].levels)
        answers = []
        for member, is_counted in zip(self.members, counts, strict=True):
            wants_quantiles = with_quantiles and member.with_quantiles
            if is_counted or wants_quantiles or member is self.members[-1]:
                answers.append(self._answer(member, future, levels if wants_quantiles else None))
            else:
                answers.append(np.full((len(future), 1), np.nan))
        return self.table(
            answers, history, np.arange(history.n_series), history.offsets[1:], future
        )

    def point(self, table: ForecastTable, future: Panel) -> np.ndarray:
        values = np.empty(len(future))
        for combination, rows in self._by_kind(table):
            values[rows] = combination.point(table.take(rows))
        return np.where(self.closed(future), 0.0, values)

    def quantiles(self, table: ForecastTable, future: Panel, levels: np.ndarray) -> np.ndarray:
        """`levels` has one row, or one for each row of the table."""
        values = np.empty((len(future), levels.shape[1]))
        for combination, rows in self._by_kind(table):
            own_levels = levels if len(levels) == 1 else levels[rows]
            values[rows] = combination.quantiles(table.take(rows), own_levels)
        values[self.closed(future)] = 0
        return values

    def paths(
        self, table: ForecastTable, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        levels = np.empty((len(future), n_paths))
        kinds = table.is_intermittent[future.offsets[:-1]]
        for kind, dependence in enumerate(self.dependence):
            if len(some := np.flatnonzero(kinds == kind)):
                drawn = dependence.draw(future.select(some), n_paths, seeds[some])
                levels[future.rows_of(some)] = drawn
        return self.quantiles(table, future, levels)

    def fitted(self, history: Panel) -> np.ndarray:
        counts = np.sum([c.point_weights for c in self.combinations], axis=(0, 1)) > 0
        points = np.full((len(history), len(self.members)), np.nan)
        for i, member in enumerate(self.members):
            if counts[i] or member is self.members[-1]:
                visible = visible_to(member.model, history, self.past_covariates)
                values = member_fitted(member.model, visible)[:, None]
                points[:, i] = without_fallbacks(member.model, values, history)[:, 0]
        was_negative = ever(history, history.y < 0)
        is_signed = history.shift(1.0 * was_negative, 1) > 0
        nothing = np.empty((len(history), 0))
        table = ForecastTable(
            points,
            nothing,
            nothing,
            np.ones(len(history)),
            history.per_row(self.scale[history.ids]),
            np.where(is_signed, -np.inf, 0.0),
            history.per_row(self.intermittent[history.ids]) & ~is_signed,
            nothing,
        )
        # A model's first fitted value comes from its estimated start, not from earlier data.
        return np.where(np.isnan(points[:, -1]), np.nan, self.point(table, history))

    def weighed_on(self, scored: ScoredForecasts) -> "Stack":
        steady, sparse = (
            prior.learn(scored.take(scored.table.is_intermittent == kind), self.with_quantiles)
            for kind, prior in enumerate(self.priors)
        )
        return replace(self, scored=scored, combinations=(steady, sparse))

    def _by_kind(self, table: ForecastTable) -> list[tuple[Combination, np.ndarray]]:
        kinds = np.unique(table.is_intermittent)
        return [
            (self.combinations[int(k)], np.flatnonzero(table.is_intermittent == k)) for k in kinds
        ]

    def _encoded(self, panel: Panel) -> Panel:
        return encode([closure.covariate for closure in self.closures], panel)

    def _answer(
        self, member: FittedCandidate, future: Panel, levels: np.ndarray | None
    ) -> np.ndarray:
        visible = visible_to(member.model, future, self.past_covariates)
        try:
            # Where a candidate has no answer, the others give one.
            with quiet_fallbacks("gives no finite value"):
                values = member_forecast(member.model, visible)[:, None]
                # Too short a history for intervals leaves them to the others.
                with suppress(ValueError if member is self.members[-1] else TooFewErrorsError):
                    if levels is not None:
                        quantiles = member_quantiles(member.model, visible, levels)
                        values = np.hstack([values, quantiles])
        except ValueError as error:
            if allows_missing_covariates(member.model) and not visible.has_covariates().all():
                raise  # rows that every candidate needs are absent
            warn_fallback(f"{member.name!r} cannot forecast these rows, so the others do: {error}")
            return np.full((len(future), 1), np.nan)
        return without_fallbacks(member.model, values, future)
