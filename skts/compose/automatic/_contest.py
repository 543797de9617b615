"""Backtesting the candidates, weighing them, and fitting those that count."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skts.compose.automatic._candidates import BASELINES, Candidate, propose
from skts.compose.automatic._committee import WITH_DEVIATION, Committee, stands_by
from skts.compose.automatic._effects import Encoder
from skts.compose.automatic._holdout import Holdout
from skts.compose.automatic._members import Local, Member
from skts.compose.automatic._spread import DemandSpread, Guess, Spread
from skts.compose.automatic._survey import Survey
from skts.core._panel import Panel

KINDS = ("steady", "intermittent")
# Without a time budget, a candidate is left out if one fit should take longer than this.
_SLOWEST_FIT = 120.0
# A quick candidate is fitted again at later cutoffs, for about this long in all.
_SECONDS_OF_REFITS = 0.2
_MOST_FITS = 5
_LEAST_TOLERANCE = 0.12
_LEAST_WEIGHT = 0.02


@dataclass
class Entry:
    """How one candidate did."""

    candidate: Candidate
    forecasts: np.ndarray | None = None
    deviations: np.ndarray | None = None
    seconds: float = 0.0
    note: str = ""


@dataclass
class Contest:
    """One run of the whole procedure, on an encoded history."""

    history: Panel
    survey: Survey
    encoder: Encoder
    time_budget: float | None
    n_jobs: int | None
    seed: int
    started: float
    entries: dict[str, Entry] = field(default_factory=dict)
    holdout: Holdout | None = None
    guess: Guess | None = None

    def run(self) -> Committee:
        self.holdout = Holdout.plan(self.history, self.survey, self.seed)
        reserved = 0.0
        for candidate in propose(self.history, self.survey, self.encoder):
            entry = self.entries[candidate.name] = Entry(candidate)
            if self.time_budget is None and candidate.cost > _SLOWEST_FIT:
                entry.note = "skipped: too slow on this much data, unless time_budget allows it"
            elif candidate.cost and self._seconds_left() < reserved + 2.2 * candidate.cost:
                entry.note = "skipped: no time left in time_budget"
            else:
                self._backtest(entry)
                reserved += candidate.cost
        members = self._fit_members(self._weights())
        weights = self._weights(list(members)).reindex(list(members), fill_value=0.0)
        members = {n: m for n, m in members.items() if weights.loc[n].any() or stands_by(n)}
        spreads = Spread.expected(self.survey), DemandSpread()
        committee = Committee(self.survey, self.encoder, weights, members, spreads)
        if self.holdout is not None:
            self._calibrate(committee, self.holdout)
        return committee

    def _seconds_left(self) -> float:
        budget = math.inf if self.time_budget is None else self.time_budget
        return budget - (time.perf_counter() - self.started)

    def _backtest(self, entry: Entry) -> None:
        holdout, candidate = self.holdout, entry.candidate
        if holdout is None:
            return
        started = time.perf_counter()
        forecasts, deviations = np.full((2, len(holdout.rows)), np.nan)
        n_fits = min(int(_SECONDS_OF_REFITS / candidate.cost), _MOST_FITS) if candidate.cost else 1
        for train, chosen in holdout.blocks(max(n_fits, 1)):
            cutoffs, rows = holdout.cutoffs.select(chosen), holdout.cutoffs.future.rows_of(chosen)
            try:
                member = candidate.member.fit(train, self.survey, self.seed, self.n_jobs)
                forecasts[rows] = member.forecast(self.history, cutoffs, self.survey)
                if isinstance(member, Local) and candidate.name in WITH_DEVIATION:
                    deviations[rows] = member.deviation(self.history, cutoffs)
            except ValueError:
                continue  # too short without its end; the whole series may still do
            except Exception as error:  # one candidate must not sink the rest
                entry.note = f"failed: {error}"
        entry.forecasts, entry.deviations = forecasts, deviations
        entry.seconds += time.perf_counter() - started

    def _weights(self, among: list[str] | None = None) -> pd.DataFrame:
        """Priors, lowered for candidates that are clearly behind the best in the backtest."""
        names = [n for n, e in self.entries.items() if not e.note and n in (among or self.entries)]
        weights = pd.DataFrame([self.entries[n].candidate.priors for n in names], names, KINDS)
        for kind, label in enumerate(KINDS):
            prior = weights[label].astype(float)
            if not prior.any():
                prior["HistoricMean" if "HistoricMean" in names else "Naive"] = 1.0
            prior = prior[prior > 0]
            share = prior * self._merits(list(prior.index), kind)
            share = share[share >= _LEAST_WEIGHT * share.sum()]
            weights[label] = (share / share.sum()).reindex(names, fill_value=0.0)
        return weights

    def _merits(self, names: list[str], kind: int) -> np.ndarray:
        """1 for the best, falling like a bell curve with the log of the ratio of errors."""
        holdout = self.holdout
        if holdout is None:
            return np.ones(len(names))
        errors = np.abs(self.backtested(names) - self._actual(holdout, kind)[:, None]) ** (1 + kind)
        per_series = pd.DataFrame(errors).groupby(holdout.positions).mean()
        per_series = per_series.div(per_series.median(axis=1).where(lambda m: m > 0), axis=0)
        # The cap keeps a few series from deciding for all.
        scores = per_series.clip(1e-12, 5 ** (1 + kind)).mean() ** (1 / (1 + kind))
        gaps = np.log(scores / scores.min()).fillna(0).to_numpy()
        # A backtest on much less data than the final fit, or on few forecasts, proves little.
        horizon = int(holdout.cutoffs.future.lengths.max())
        n_forecasts = max(self._n_held_out(holdout, kind) / horizon, 1)
        shortened = min(horizon / self.survey.typical_length, 0.5)
        return np.exp(-((gaps / (_LEAST_TOLERANCE + shortened + 0.3 / n_forecasts**0.5)) ** 2))

    def backtested(self, names: list[str]) -> np.ndarray:
        """The candidates' backtest forecasts as columns, not below zero if the data never is."""
        assert self.holdout is not None
        lowest = np.fmin.reduceat(self.history.y, self.history.offsets[:-1])
        floor = np.where(lowest < 0, -np.inf, 0)[self.holdout.positions]
        columns: Any = [self.entries[name].forecasts for name in names]
        return np.maximum(np.column_stack(columns), floor[:, None])

    def _actual(self, holdout: Holdout, kind: int) -> np.ndarray:
        own = self.survey.intermittent[self.history.ids[holdout.positions]] == kind
        return np.where(own, holdout.actual, np.nan)

    def _n_held_out(self, holdout: Holdout, kind: int) -> int:
        return len(np.unique(holdout.rows[~np.isnan(self._actual(holdout, kind))]))

    def _fit_members(self, weights: pd.DataFrame) -> dict[str, Member]:
        flags = self.survey.intermittent[self.history.ids]
        need = weights[[KINDS[kind] for kind in np.unique(1 * flags)]].max(axis=1)
        members: dict[str, Member] = {}
        for name in need.sort_values(ascending=False, kind="stable").index:
            entry, started = self.entries[name], time.perf_counter()
            if not (need[name] > 0 or stands_by(name) or name in BASELINES):
                continue
            if members and name not in BASELINES and self._seconds_left() < 0:
                entry.note = "left out: time_budget ran out before its final fit"
                continue
            try:
                members[name] = entry.candidate.member.fit(
                    self.history, self.survey, self.seed, self.n_jobs
                )
            except Exception as error:
                entry.note = f"failed: {error}"
            entry.seconds += time.perf_counter() - started
        return {name: members[name] for name in self.entries if name in members}

    def _calibrate(self, committee: Committee, holdout: Holdout) -> None:
        entries: Any = {name: self.entries[name] for name in committee.members}
        answers = {name: entry.forecasts for name, entry in entries.items()}
        deviations = [entries[name].deviations for name in committee.spread_models]
        combined = committee.combine(self.history, holdout.cutoffs, answers)
        self.guess = Guess.of(self.history, holdout.cutoffs, self.survey, *combined, deviations)
        future, spreads = holdout.cutoffs.future, []
        for kind, spread in enumerate(committee.spreads):
            # The errors of one forecast move together, so they count for less than their number.
            evidence = self._n_held_out(holdout, kind) / math.sqrt(future.lengths.max())
            spreads.append(spread.learn(self.guess, self._actual(holdout, kind), evidence, future))
        committee.spreads = (spreads[0], spreads[1])
