"""Choose the settings of an `AdaptiveScaler`, by how well each baseline forecasts on its own.

Each candidate forecasts the later half of the training data from many cutoffs. That takes a pass
over a sample of the rows, and no fit of the user's regressor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._panel import Panel
from skts.transforms._baseline import Baseline, error_limits, signed_power, starting_levels

# Each is about three times the one before; finer steps gained nothing.
SPANS = (1, 3, 8, 24, 72, 216, 650, 2000)
SEASON_SPANS = (4, 12, 40)
POWERS = (1, 0.5)
# A root forecasts below the mean, so it has to do better than this to be chosen.
_ROOT_PENALTY = 1.01
# The regressor's lags make up for some of what a baseline takes of the covariates' effects.
_EFFECTS_PENALTY = 1.15
# Spans whose losses are about this close are averaged, so that chance cannot pick an extreme one.
_TIE = 0.04

# These sizes keep the choice well under the cost of one fit of LightGBM.
_MOST_ROWS = 40_000
_FEWEST_SERIES = 8
_MOST_SERIES = 200
_MOST_FORECASTS = 20_000
_MOST_CUTOFFS = 40
_MOST_STEPS = 24
# The sample holds this many of the longest season, and at least this many steps.
_SEASONS_KEPT = 30
_STEPS_KEPT = 600
# A season is tried once a quarter of it has come round again.
_FEWEST_SEASONS = 1.25
# A second season, such as the week of hourly data, is used once it has been seen this often.
_FEWEST_LONG_SEASONS = 4
# For steps of under so many days, how far ahead a baseline is judged if no horizon is known.
_USUAL_HORIZONS = {2: 16, 8: 7, 32: 7, 100: 4, np.inf: 3}


@dataclass(frozen=True)
class Choice:
    """A baseline, and the power of the values that it runs on."""

    span: int
    season_length: int = 1
    season_span: int = 12
    power: float = 1


def season_lengths(axis: TimeAxis, n_observations: float) -> list[int]:
    """The main season, and within the day the next longer one too; empty if there is none."""
    lengths = list(axis.season_lengths[:1])
    if lengths and axis.days_per_step < 1:
        longer = axis.season_lengths[1:2]
        lengths += [n for n in longer if n * _FEWEST_LONG_SEASONS <= n_observations]
    return lengths


def usual_horizon(axis: TimeAxis) -> int:
    """A little over half of how far ahead data of this frequency is mostly forecast."""
    if not axis.has_dates:
        return 6
    if axis.days_per_step < 1:
        return int(min(1.2 / axis.days_per_step, max(6 * axis.season_length, 36), 200))
    return next(n for days, n in _USUAL_HORIZONS.items() if axis.days_per_step < days)


def choose_baseline(history: Panel, horizon: int, past_covariates: Sequence[str]) -> Choice:
    """The baseline with the least absolute error over `horizon` steps.

    A baseline that chases the effects of known covariates leaves the regressor unable to learn
    them. So each is also tried with those effects added to it.
    """
    covariates = [n for n in history.layout.covariates.required if n not in past_covariates]
    seasons = season_lengths(history.axis, history.typical_length())
    sample = _recent_sample(history, max(_SEASONS_KEPT * max(seasons, default=1), _STEPS_KEPT))
    length = sample.typical_length()
    contest = _Contest.of(sample, max(min(horizon, length // 3), 1))
    spans = [span for span in SPANS if span <= max(3 * length, 24)]
    periods = [1, *(n for n in seasons if n * _FEWEST_SEASONS <= length)]
    candidates = [Choice(span, period) for period in periods for span in spans]
    if not contest.has_forecasts:
        return Choice(SPANS[1])

    losses: dict[Choice, float] = {}
    effects = _covariate_effects(sample, covariates) if covariates else None
    for power in POWERS:
        losses |= contest.losses([replace(choice, power=power) for choice in candidates], effects)
    best = min(losses, key=losses.__getitem__)
    rivals = np.array([losses[replace(best, span=span)] for span in spans])
    weights = np.exp((losses[best] - rivals) / (_TIE * losses[best] or 1))
    best = replace(best, span=round(np.exp(np.average(np.log(spans), weights=weights))))
    if best.season_length > 1:
        losses = contest.losses([replace(best, season_span=n) for n in SEASON_SPANS], effects)
        best = min(losses, key=losses.__getitem__)
    return best


def _recent_sample(history: Panel, n_steps: int) -> Panel:
    """The latest steps of series spread evenly over the panel, each from its first value."""
    stops = history.last_values() + 1
    starts = np.maximum(history.first_values(), stops - n_steps)
    count = int(np.clip(_MOST_ROWS / np.mean(stops - starts), _FEWEST_SERIES, _MOST_SERIES))
    chosen = np.unique(np.linspace(0, history.n_series - 1, count).round().astype(np.int64))
    return history.windows(chosen, starts[chosen], stops[chosen])


@dataclass
class _Contest:
    """Rows of a sample that are forecast, each from a cutoff of its own."""

    sample: Panel
    origins: np.ndarray  # the first row after the cutoff
    rows: np.ndarray

    @classmethod
    def of(cls, sample: Panel, horizon: int) -> "_Contest":
        steps = np.unique(np.linspace(0, horizon - 1, _MOST_STEPS).astype(np.int64))
        n_cutoffs = np.clip(_MOST_FORECASTS // (sample.n_series * len(steps)), 8, _MOST_CUTOFFS)
        stops = sample.offsets[1:]
        firsts = sample.first_values()
        shares = np.linspace(0.5, 1, n_cutoffs, endpoint=False)
        origins = firsts[:, None] + np.ceil((stops - firsts)[:, None] * shares).astype(np.int64)
        origins = np.unique(origins[origins < stops[:, None]])
        rows = origins[:, None] + steps
        is_inside = rows < stops[stops.searchsorted(origins, "right"), None]
        origins = np.broadcast_to(origins[:, None], rows.shape)[is_inside]
        rows = rows[is_inside]
        has_value = ~np.isnan(sample.y[rows])
        return cls(sample, origins[has_value], rows[has_value])

    @property
    def has_forecasts(self) -> bool:
        return len(self.rows) > 0

    @cached_property
    def _series(self) -> np.ndarray:
        return self.sample.offsets.searchsorted(self.rows, "right") - 1

    @cached_property
    def _weights(self) -> np.ndarray:
        """Each series counts alike: its errors are divided by those of two plain forecasts."""
        filled = self.sample.fill_from_past(self.sample.y)
        from_mean = np.abs(self._actual - self.sample.mean(self.sample.y)[self._series])
        from_last = np.abs(self._actual - filled[self.origins - 1])
        totals = np.minimum(*(np.bincount(self._series, e) for e in (from_mean, from_last)))
        return (1 / np.where(totals > 0, totals, np.inf))[self._series]

    def losses(self, candidates: list[Choice], effects: np.ndarray | None) -> dict[Choice, float]:
        """The error of each candidate, with the covariates' `effects` if they help it.

        The candidates share one power. `effects` are in units of each series' spread.
        """
        power = candidates[0].power
        panel = self.sample.with_y(signed_power(self.sample.y, power))
        periods = {choice.season_length for choice in candidates}
        limits = {period: error_limits(panel, period) for period in periods}
        starts = starting_levels(panel, 1)  # a longer mean would have seen past some cutoffs
        if effects is not None:
            effects = (effects * _early_distances(panel)[1])[self.rows]
        # The latest index that is known at the cutoff stands for the same step of later seasons.
        ahead = self.rows - self.origins
        in_season = {period: self.origins + ahead % period for period in periods}
        losses = {}
        for choice in candidates:
            period = choice.season_length
            baseline = Baseline(choice.span, period, choice.season_span, 0, starts, limits[period])
            level, season = baseline.parts(panel)
            forecast = level[self.origins] + season[in_season[period]]
            losses[choice] = self._loss(forecast, power)
            if effects is not None:
                with_effects = _EFFECTS_PENALTY * self._loss(forecast + effects, power)
                losses[choice] = min(losses[choice], with_effects)
        return losses

    @cached_property
    def _actual(self) -> np.ndarray:
        return self.sample.y[self.rows]

    @cached_property
    def _floors(self) -> np.ndarray:
        lowest = np.fmin.reduceat(self.sample.y, self.sample.offsets[:-1])
        return np.where(lowest >= 0, 0.0, -np.inf)[self._series]

    def _loss(self, powered: np.ndarray, power: float) -> float:
        forecast = np.maximum(signed_power(powered, 1 / power), self._floors)
        loss = float(np.abs(forecast - self._actual) @ self._weights)
        return loss if power == 1 else loss * _ROOT_PENALTY


def _early_distances(sample: Panel) -> tuple[np.ndarray, np.ndarray]:
    """For the earlier half of each series, the distances from its mean; and their mean size."""
    is_early = 2 * sample.row_numbers() < sample.per_row(sample.lengths)
    early = np.where(is_early, sample.y, np.nan)
    distances = early - sample.per_row(sample.mean(early))
    return distances, sample.per_row(np.nan_to_num(sample.mean(np.abs(distances))))


def _covariate_effects(sample: Panel, covariates: list[str]) -> np.ndarray:
    """What a few trees, trained on the earlier half of each series, make of the covariates."""
    import lightgbm

    distances, spreads = _early_distances(sample)
    learned = np.flatnonzero(~np.isnan(distances) & (spreads > 0))
    if len(learned) < 2:
        return np.zeros(len(sample))
    learned = learned[:: len(learned) // 5000 + 1]
    features = np.column_stack([_as_numbers(sample.X[name]) for name in covariates])
    settings = {"learning_rate": 0.3, "num_leaves": 12, "max_bin": 31, "min_data_in_leaf": 10}
    settings |= {"num_threads": 1, "force_col_wise": True, "verbosity": -1}
    table = lightgbm.Dataset(features[learned], distances[learned] / spreads[learned])
    booster = lightgbm.train(settings, table, 15)
    return np.asarray(booster.predict(features, num_threads=1))


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan)
    return pd.factorize(column)[0].astype(np.float64)
