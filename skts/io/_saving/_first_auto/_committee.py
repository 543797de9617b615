"""The fitted members of AutoForecaster, and how their answers become one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._combine import trimmed_mean
from skts.core._panel import Panel
from skts.diagnostics._profile import ever, is_intermittent
from skts.io._saving._first_auto._effects import Encoder
from skts.io._saving._first_auto._members import Cutoffs, Member
from skts.io._saving._first_auto._spread import Guess
from skts.io._saving._first_auto._survey import Survey

# The members whose own standard deviations have a formula, and are on the data's scale.
WITH_DEVIATION = ("Theta", "AutoSARIMA")
_LEAST_FOR_SPREAD = 0.05
_TRIM = 0.25
# These stand by, in this order, for rows that no member with a weight can forecast.
_STANDBY = {"Theta": 1e-9, "Naive": 1e-18}


@dataclass
class Committee:
    """`weights` has a row for each member, and the columns "steady" and "intermittent"."""

    survey: Survey
    encoder: Encoder
    weights: pd.DataFrame
    members: dict[str, Member]
    spreads: tuple[Any, Any]  # a Spread and a DemandSpread

    @property
    def spread_models(self) -> list[str]:
        """The members whose deviations count. A model that forecasts badly also errs in them."""
        weights = self.weights["steady"]
        return [name for name in WITH_DEVIATION if weights.get(name, 0) >= _LEAST_FOR_SPREAD]

    def extended(self, new: Panel) -> "Committee":
        """Take in series that had no values before."""
        flags = np.zeros(new.layout.n_series, dtype=bool)
        flags[: len(self.survey.intermittent)] = self.survey.intermittent
        new = self.encoder.encode(new)
        flags[new.ids] = is_intermittent(new)
        survey = replace(self.survey, intermittent=flags)
        members = {name: member.extend(new, survey) for name, member in self.members.items()}
        return replace(self, survey=survey, members=members)

    def fitted(self, history: Panel) -> np.ndarray:
        history = self.encoder.encode(history)
        answers = {name: m.fitted(history, self.survey) for name, m in self.members.items()}
        signed = history.shift(1.0 * ever(history, history.y < 0), 1) > 0
        fitted = self._combine(answers, history, signed)[0]
        # A model's first fitted value comes from its estimated start, not from earlier data.
        return np.where(np.isnan(answers["Naive"]), np.nan, fitted)

    def forecast(self, history: Panel, future: Panel) -> np.ndarray:
        history, cutoffs = self._at_end(history, future)
        return self.combine(history, cutoffs, self._answers(history, cutoffs))[0]

    def forecast_quantiles(self, history: Panel, future: Panel, shares: np.ndarray) -> np.ndarray:
        history, cutoffs = self._at_end(history, future)
        members: Any = self.members
        deviations = [members[name].deviation(history, cutoffs) for name in self.spread_models]
        combined = self.combine(history, cutoffs, self._answers(history, cutoffs))
        guess = Guess.of(history, cutoffs, self.survey, *combined, deviations)
        return self.quantiles(history, cutoffs, guess, shares)

    def combine(
        self, history: Panel, cutoffs: Cutoffs, answers: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecast of each row, and the members' mean distance from it."""
        signed = cutoffs.future.per_row(ever(history, history.y < 0)[cutoffs.stops - 1])
        return self._combine(answers, cutoffs.future, signed)

    def quantiles(
        self, history: Panel, cutoffs: Cutoffs, guess: Guess, shares: np.ndarray
    ) -> np.ndarray:
        """`shares` has a row for each future row, or one for all."""
        future, y = cutoffs.future, history.y
        signed, fractional = (
            future.per_row(ever(history, condition)[cutoffs.stops - 1])
            for condition in (y < 0, y % 1 > 0)
        )
        kinds = future.per_row(self.survey.intermittent[future.ids]) & ~signed
        result = np.empty((len(future), shares.shape[1]))
        for kind, spread in enumerate(self.spreads):
            if len(rows := np.flatnonzero(kinds == kind)):
                own = shares if len(shares) == 1 else shares[rows]
                result[rows] = spread.quantiles(guess.take(rows), own, ~fractional[rows])
        result[self.encoder.closed(future)] = 0
        return np.where(signed[:, None], result, np.maximum(result, 0))

    def draw(self, future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
        """The share below each path's value, with the backtest's dependence between steps."""
        shares = np.empty((len(future), n_paths))
        for kind, spread in enumerate(self.spreads):
            if len(some := np.flatnonzero(self.survey.intermittent[future.ids] == kind)):
                drawn = spread.dependence.draw(future.select(some), n_paths, seeds[some])
                shares[future.rows_of(some)] = drawn
        return shares

    def _at_end(self, history: Panel, future: Panel) -> tuple[Panel, Cutoffs]:
        history, future = self.encoder.encode(history), self.encoder.encode(future)
        return history, Cutoffs.at_end(history, replace(future, given=np.ones(len(future), bool)))

    def _answers(self, history: Panel, cutoffs: Cutoffs) -> dict[str, np.ndarray]:
        return {name: m.forecast(history, cutoffs, self.survey) for name, m in self.members.items()}

    def _combine(
        self, answers: dict[str, np.ndarray], rows: Panel, signed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = np.column_stack([answers[name] for name in self.members])
        values = np.where(signed[:, None], values, np.maximum(values, 0))
        table = self.weights.loc[list(self.members)].to_numpy().T
        table = table + [_STANDBY.get(name, 0.0) for name in self.members]
        weights = table[rows.per_row(1 * self.survey.intermittent[rows.ids])]
        forecast = trimmed_mean(values, weights, _TRIM)
        distances = np.abs(values - forecast[:, None])
        # One exploding member must not take the interval with it.
        distances = np.minimum(distances, 10 * trimmed_mean(distances, weights, _TRIM)[:, None])
        closed = self.encoder.closed(rows)
        return np.where(closed, 0, forecast), trimmed_mean(
            np.where(closed[:, None], 0, distances), weights, 0
        )
