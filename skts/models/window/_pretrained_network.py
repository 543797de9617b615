"""A small neural network that was trained beforehand, on synthetic series."""

import numpy as np

from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.models.window._base import WindowForecaster
from skts.models.window._past_statistics import FlatSeries
from skts.models.window._pretrained_inputs import network_inputs, steps_read
from skts.models.window._pretrained_layers import NEAR_ZERO, WEIGHTS_FILE, shipped_layers
from skts.models.window._quantiles import LEVELS, interpolate, mean_of, student_scores
from skts.models.window._rows import ForecastRows
from skts.models.window._smoothers import whole_cycles

# The work is mostly passes over arrays, which are quicker while they fit in the processor's cache.
_ROWS_PER_PASS = 30_000
_COST_OF_STEP = 10


class PretrainedNetwork(WindowForecaster):
    """Forecast with a small network that has learned from millions of synthetic series.

    It reads the levels, slopes and seasonal patterns of one series, and how well each has held. It
    weighs them as was best for series that looked alike, and gives nine quantiles. Nothing but the
    covariates' effects is learned from your data, so it suits short series. Its weights come with
    skts, and it needs no torch.

    Parameters
    ----------
    horizon : int
        The steps ahead that are wanted. The network is the same for any horizon.
    season_length : int or list of int, optional
        Steps per season; 1 for none. By default the seasons follow from the frequency, or are
        detected in the values when there are no dates. The first two are used.
    log : bool, default=False
        Model the target on a logarithmic scale, which here takes zeros and negative values too.
    past_covariates : list of str, optional
        Columns that are known only up to the cutoff. They are not used.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    random_state : int, Generator or None, default=0
        Seeds the paths.
    new_series : {"naive", "pool"}, default="naive"
        With "pool", a series with little or no history is forecast from the others.

    Attributes
    ----------
    season_lengths_ : tuple of int
        The seasons that the training data was long enough for.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.PretrainedNetwork(12).fit(X, y).forecast(12, level=80).shape
    (12, 3)

    References
    ----------
    Dooley, Khurana, Mohapatra, Naidu and White (2023), "ForecastPFN: synthetically-trained
    zero-shot forecasting".
    """

    _has_exact_quantiles = True

    def _memory(self) -> int:
        return steps_read(self._season, self._long_season)

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        # The network knows how little a season is worth that it has seen once, or not yet.
        if self.season_length is None and history.axis.has_dates:
            seasons = tuple(history.axis.season_lengths)
        else:
            seasons = self.season_lengths_
        cycles = whole_cycles(seasons)
        self._season = cycles[0] if cycles else 1
        self._long_season = cycles[1] if len(cycles) > 1 else 0
        self._weights_file = WEIGHTS_FILE

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        rows = rows.from_last_value(adjusted)
        memory = self._memory()
        # A cutoff adds only the rows that the one before it has not read.
        new_rows = np.minimum(np.diff(rows.stops, prepend=0), memory)
        passes = memory_batches(new_rows + _COST_OF_STEP * rows.counts, _ROWS_PER_PASS)
        return np.concatenate([self._run(*rows.part(some, adjusted, memory)) for some in passes])

    def _run(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        adjustment = self._adjustment
        ids = adjusted.ids
        zero = adjustment.compress(np.zeros(len(ids)), ids)
        below_zero = np.where(adjusted.y < adjusted.per_row(zero), 1.0, np.nan)
        oldest_read = np.maximum(rows.stops - self._memory(), 0)
        is_signed = adjusted.last_seen(below_zero)[rows.stops - 1] >= oldest_read
        floor = np.where(is_signed, np.nan, zero[rows.positions])

        # All series share running sums, which stay precise for values near 1.
        centre = adjusted.y[adjusted.first_values()]
        values = adjusted.y - adjusted.per_row(centre)
        size = adjusted.mean(np.abs(values))
        size[size == 0] = 1
        series = FlatSeries(
            values / adjusted.per_row(size), adjusted.per_row(adjusted.first_values())
        )
        centre = centre[rows.positions]
        size = size[rows.positions]
        seasons = (self._season, self._long_season)
        inputs = network_inputs(series, rows, (floor - centre) / size, *seasons)
        quantiles, mean = shipped_layers(self._weights_file).run(inputs, rows)

        base = rows.per_row(centre + size * inputs.base)
        unit = rows.per_row(size * inputs.unit)
        floor = rows.per_row(floor)
        quantiles = base[:, None] + unit[:, None] * quantiles
        # One value shows no change, so a step is taken to be as large as the value.
        is_alone = rows.per_row(series.firsts[rows.stops - 1] == rows.stops - 1)
        step = np.abs(base - rows.per_row(zero[rows.positions]))
        quantiles[is_alone] += np.outer(step[is_alone], student_scores(LEVELS))
        quantiles = np.fmax(quantiles, floor[:, None])

        is_intermittent = rows.per_row(adjustment.trait("intermittent", ids[rows.positions])) > 0
        mean = np.where(base - floor < NEAR_ZERO * unit, floor + unit * mean, mean_of(quantiles))
        point = np.where(is_intermittent, mean, quantiles[:, LEVELS.index(0.5)])
        return np.column_stack([point, quantiles])

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        values = interpolate(self._predict_future(history, future)[:, 1:], LEVELS, quantiles)
        return _floored(values, history, future)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        return _floored(super()._simulate(history, future, n_paths, seeds), history, future)


def _floored(values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
    """Tails are extrapolated, and could cross zero for a series that never has."""
    is_signed = future.per_row(history.total(1.0 * (history.y < 0)) > 0)
    return np.where(is_signed[:, None], values, np.maximum(values, 0))
