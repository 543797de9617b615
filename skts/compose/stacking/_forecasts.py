"""The forecasts of several candidates, side by side."""

from dataclasses import dataclass

import numpy as np

from skts.compose.stacking._count_law import demand_moments
from skts.core._panel import Panel
from skts.models.window._quantiles import LEVELS

MEDIAN = LEVELS.index(0.5)


@dataclass
class ForecastTable:
    """A row for each forecast step, and NaN where a candidate has no answer.

    `points` and `medians` have a column for each candidate; the median of one without quantiles is
    its point forecast. `offsets` are the quantiles less the median, as rows by the candidates in
    `with_quantiles` by levels.
    """

    points: np.ndarray
    medians: np.ndarray
    offsets: np.ndarray
    steps: np.ndarray  # ahead, from 1
    scale: np.ndarray  # the size of the series' changes, which errors are measured against
    floor: np.ndarray  # zero for a series that has never been negative
    is_intermittent: np.ndarray
    demand: np.ndarray  # the result of `demand_moments`

    @classmethod
    def of(
        cls,
        answers: list[np.ndarray],
        with_quantiles: np.ndarray,
        history: Panel,
        positions: np.ndarray,
        stops: np.ndarray,
        future: Panel,
        scale: np.ndarray,
        intermittent: np.ndarray,
        demand_span: int,
    ) -> "ForecastTable":
        """Each answer holds the point forecast, then any quantiles, of the rows of `future`.

        Segment i of `future` follows the row `stops[i] - 1` of the segment `positions[i]`.
        """
        negative_rows = np.append(np.flatnonzero(history.y < 0), len(history))
        first_negative = negative_rows[negative_rows.searchsorted(history.offsets[positions])]
        is_signed = first_negative < stops
        is_intermittent = intermittent[future.ids] & ~is_signed
        demand = np.zeros((future.n_series, 3))
        if is_intermittent.any():
            cutoffs = positions[is_intermittent], stops[is_intermittent]
            demand[is_intermittent] = demand_moments(history, *cutoffs, demand_span)

        answers = [np.where(np.isfinite(values), values, np.nan) for values in answers]
        points = np.column_stack([values[:, 0] for values in answers])
        medians = points.copy()
        offsets = np.full((len(future), len(with_quantiles), len(LEVELS)), np.nan)
        for i, candidate in enumerate(with_quantiles):
            if answers[candidate].shape[1] > 1:
                quantiles = answers[candidate][:, 1:]
                median = quantiles[:, MEDIAN]
                medians[:, candidate] = np.where(np.isnan(median), points[:, candidate], median)
                offsets[:, i] = quantiles - median[:, None]
        return cls(
            points,
            medians,
            offsets,
            future.row_numbers() + 1,
            future.per_row(scale[future.ids]),
            future.per_row(np.where(is_signed, -np.inf, 0.0)),
            future.per_row(is_intermittent),
            future.per_row(demand),
        )

    def take(self, rows: np.ndarray) -> "ForecastTable":
        return ForecastTable(*(values[rows] for values in vars(self).values()))


@dataclass
class ScoredForecasts:
    """Backtest forecasts with what came."""

    table: ForecastTable
    actual: np.ndarray
    ids: np.ndarray
    times: np.ndarray  # in steps

    def __len__(self) -> int:
        return len(self.actual)

    def take(self, rows: np.ndarray) -> "ScoredForecasts":
        columns = (self.actual, self.ids, self.times)
        return ScoredForecasts(self.table.take(rows), *(values[rows] for values in columns))

    def sample(self, most: int, rng: np.random.Generator) -> "ScoredForecasts":
        return self.take(np.sort(rng.permutation(len(self))[:most]))

    def followed_by(self, later: "ScoredForecasts") -> "ScoredForecasts":
        tables = zip(vars(self.table).values(), vars(later.table).values(), strict=True)
        return ScoredForecasts(
            ForecastTable(*map(np.concatenate, tables)),
            np.append(self.actual, later.actual),
            np.append(self.ids, later.ids),
            np.append(self.times, later.times),
        )

    @property
    def n_horizons(self) -> float:
        """How many horizons the times scored would fill."""
        return float(max(len(np.unique(self.times)) / self.table.steps.max(), 1))

    @property
    def evidence(self) -> float:
        """Roughly how many independent forecasts these are.

        Steps of one forecast, and series at one time, err together, so both count for less than
        their number.
        """
        horizon = self.table.steps.max()
        return float(self.n_horizons * horizon**0.25 * len(np.unique(self.ids)) ** 0.5)
