"""A table with a row for each cutoff and step ahead, scaled alike for all series."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.models.window._adjustment import EFFECT
from skts.models.window._base import WindowForecaster
from skts.models.window._calendar import anniversary_surprises, calendar_fields, calendar_numbers
from skts.models.window._encoding import Covariate
from skts.models.window._rows import ForecastRows, RunningMean, sample_rows, training_series
from skts.models.window._smoothers import Smoothers

_TRAINING_ROWS = 60_000
_FEWEST_ROWS = 8
_LATEST_CHANGES = 8
# With fewer values than this, a learner would use the latest changes to memorise them.
_FEWEST_FOR_LATEST_CHANGES = 15_000
# A target is cut off at this many times the expected error.
_LARGEST_TARGET = 200.0


@dataclass
class FeatureTable:
    """A learner forecasts (z - blend) / scale, for the adjusted target z."""

    blend: np.ndarray
    scale: np.ndarray
    numbers: np.ndarray
    calendar: np.ndarray
    labels: np.ndarray  # the codes of text covariates


@dataclass
class TrainingTargets:
    """The targets of a training table."""

    targets: np.ndarray
    weights: np.ndarray
    wants_mean: np.ndarray  # rows of intermittent series, whose median is mostly zero
    is_zero: np.ndarray
    n_values: int  # distinct values of the history; several rows can forecast one


class TableForecaster(WindowForecaster):
    """Learns to correct the blend of the smoothers. A subclass supplies the learner."""

    def _train_on(
        self, table: FeatureTable, examples: TrainingTargets, rng: np.random.Generator
    ) -> None:
        raise NotImplementedError

    def _corrections(self, table: FeatureTable) -> np.ndarray:
        raise NotImplementedError

    def _memory(self) -> int:
        return self._smoothers.reach

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        adjustment = self._adjustment
        self._smoothers = Smoothers.of(self.horizon, self._seasons_seen(history))
        self._fields = calendar_fields(history)
        adjusted = adjustment.forward(training_series(history, rng))
        longest_cycle = int(max(self._smoothers.cycles, default=1))
        rows, weights = sample_rows(adjusted, self.horizon, longest_cycle, _TRAINING_ROWS, rng)
        if len(weights) < _FEWEST_ROWS:
            raise ValueError(
                f"{type(self).__name__} needs at least {_FEWEST_ROWS + 4} values in a series, or "
                f"more series, but the longest has {history.count(history.y).max()} sample(s)."
            )
        n_values = len(np.unique(rows.targets))
        self._reads_latest_changes = n_values >= _FEWEST_FOR_LATEST_CHANGES
        table = self._table(adjusted, rows, is_training=True)
        positions = rows.per_row(rows.positions)
        ids = adjusted.ids[positions]
        actual = adjusted.y[rows.targets]
        targets = (actual - table.blend) / np.where(table.scale > 0, table.scale, np.inf)

        # Halfway between counting each row's error against its own scale and its series' usual one.
        sizes = table.scale * adjustment.slope(table.blend, ids)
        usual = np.bincount(positions, sizes * weights)[positions]
        usual /= np.bincount(positions, weights)[positions]
        weights = weights * np.sqrt(np.minimum(sizes / np.where(usual > 0, usual, np.inf), 4))
        weights += 1e-9
        examples = TrainingTargets(
            np.clip(targets, -_LARGEST_TARGET, _LARGEST_TARGET).astype(np.float32),
            (weights / weights.mean()).astype(np.float32),
            adjustment.trait("intermittent", ids) > 0,
            actual == adjustment.compress(np.zeros(len(ids)), ids),
            n_values,
        )
        self._train_on(table, examples, rng)

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        table = self._table(adjusted, rows)
        return table.blend[:, None] + table.scale[:, None] * self._corrections(table)

    def _text_covariates(self) -> list[Covariate]:
        covariates = self._adjustment.covariates
        return [c for c in covariates if c.labels is not None and c.kind != "past"]

    def _table(
        self, adjusted: Panel, rows: ForecastRows, is_training: bool = False
    ) -> FeatureTable:
        adjustment = self._adjustment
        targets = rows.targets
        blend, scale, features = self._smoothers.run(
            adjusted, rows, adjustment, from_start=is_training
        )
        numbers = [features]
        unit = np.where(scale > 0, scale, np.inf)[:, None]
        if self._reads_latest_changes:
            numbers.append(np.arcsinh(_latest_changes(adjusted, rows, adjustment.season) / unit))
        if "day_of_year" in self._fields:
            numbers.append(np.arcsinh(anniversary_surprises(adjusted, rows) / unit))
        for covariate in adjustment.covariates:
            if covariate.labels is None:
                numbers += _covariate_columns(covariate, adjusted, rows, adjustment.season)
        if adjustment.effects is not None:
            numbers.append(2 * adjusted.X[EFFECT].to_numpy()[targets])
        labels = [covariate.values(adjusted)[targets] for covariate in self._text_covariates()]
        return FeatureTable(
            blend,
            scale,
            np.column_stack([column.astype(np.float32, copy=False) for column in numbers]),
            calendar_numbers(adjusted.axis, adjusted.steps[targets], self._fields),
            np.column_stack([np.empty((len(blend), 0)), *labels]).astype(np.float32),
        )


def _latest_changes(adjusted: Panel, rows: ForecastRows, season: int) -> np.ndarray:
    """The last values before each cutoff, less those one season earlier."""
    later = rows.stops[:, None] - np.arange(1, _LATEST_CHANGES + 1)
    is_inside = later - season >= adjusted.offsets[rows.positions, None]
    changes = adjusted.y.take(later, mode="clip") - adjusted.y.take(later - season, mode="clip")
    return rows.per_row(np.where(is_inside, changes, np.nan))


def _covariate_columns(
    covariate: Covariate, adjusted: Panel, rows: ForecastRows, season: int
) -> list[np.ndarray]:
    """A numeric covariate, and how it differs from what the smoothers have seen of it."""
    values = covariate.standardized(adjusted)
    if covariate.kind == "static":
        return [values[rows.targets]]
    firsts = rows.per_row(adjusted.offsets[rows.positions])
    stops = rows.per_row(rows.stops)
    recent = RunningMean(values).between(np.maximum(stops - max(season, 8), firsts), stops)
    same_phase = stops - season + (rows.steps - 1) % season
    last_season = np.where(same_phase >= firsts, values[np.maximum(same_phase, 0)], np.nan)
    last = values[stops - 1]
    if covariate.kind == "past":
        return [last - recent, last_season - recent]
    now = values[rows.targets]
    return [now, now - last_season, now - recent, now - last]
