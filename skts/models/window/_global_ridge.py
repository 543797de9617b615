"""A linear map from a window of the past to the whole horizon, for all series."""

import numpy as np

from skts.core._panel import Panel
from skts.models.window._base import WindowForecaster
from skts.models.window._calendar import calendar_fields, calendar_numbers, calendar_waves
from skts.models.window._rows import (
    HORIZONS_TO_FADE,
    ForecastRows,
    RunningMean,
    favour_recent,
    given_weights,
    training_series,
)
from skts.models.window._smoothers import whole_cycles

_EXAMPLES = (5, 15_000)
_MOST_TARGETS = 5_000_000
_STEPS_TO_FADE = 8000  # shared among the series
_LONGEST_CYCLE = 2100  # a week of 5-minute steps
_MOST_LAGS = 400
_MOST_COVARIATE_COLUMNS = 600
# Ridge penalties for each example. Validation on the latest quarter of the examples chooses.
_PENALTIES = np.array([0.003, 0.02, 0.1, 0.5, 2.5])


class GlobalRidge(WindowForecaster):
    """Ridge regression from the latest values and covariates to each step of the horizon.

    All series share the coefficients. A step also sees the known covariates from the cutoff up to
    itself, so delayed effects and leading indicators are found. Steps past the horizon repeat the
    last season of forecasts, or the last forecast if the horizon is shorter than a season.

    Parameters
    ----------
    horizon : int
        The steps ahead that it is trained for. Later steps are answered too, but less well.
    season_length : int or list of int, optional
        Steps per season; 1 for none. By default the seasons follow from the frequency, or are
        detected in the values when there are no dates.
    log : bool, default=False
        Model the target on a logarithmic scale, which here takes zeros and negative values too.
    past_covariates : list of str, optional
        Columns that are known only up to the cutoff.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    random_state : int, Generator or None, default=0
        Seeds the samples that it learns from, and the paths that give intervals.
    new_series : {"naive", "pool"}, default="naive"
        With "pool", a series with little or no history is forecast from the others.

    Attributes
    ----------
    season_lengths_ : tuple of int
        The seasons in use.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.GlobalRidge(12, log=True).fit(X, y).forecast(12).shape
    (12, 1)

    References
    ----------
    Lago, Marcjasz, De Schutter and Weron (2021), "Forecasting day-ahead electricity prices: a
    review of state-of-the-art algorithms, best practices and an open-access benchmark".
    """

    _needs_skipped_covariates = True

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return not self.log

    def _memory(self) -> int:
        return 3 * max(int(self._lags[-1]), int(self._covariate_lags[-1]))

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        self._choose_inputs(history)
        adjusted = self._adjustment.forward(training_series(history, rng))
        positions = adjusted.per_row(np.arange(adjusted.n_series))
        stops = np.arange(len(adjusted))
        remaining = adjusted.offsets[positions + 1] - stops
        n_seen = stops - adjusted.first_values()[positions]
        stops = stops[(n_seen >= max(self._lags[-1] // 2, 2)) & (remaining >= self.horizon)]
        if len(stops) < _EXAMPLES[0]:
            raise ValueError(
                f"GlobalRidge needs at least {_EXAMPLES[0]} windows that are followed by a whole "
                f"horizon, but {history.lengths.max()} sample(s) give {len(stops)}. Give it longer "
                "series or a shorter horizon."
            )
        fade = max(HORIZONS_TO_FADE * self.horizon, _STEPS_TO_FADE / adjusted.n_series)
        most = int(np.clip(_MOST_TARGETS // self.horizon, *_EXAMPLES))
        chosen, weights = favour_recent(remaining[stops] / fade, most, rng)
        stops = stops[chosen]

        inputs, centre, scale = self._inputs(adjusted, positions[stops], stops)
        filled = adjusted.fill_from_past(adjusted.y, self._season)
        target_rows = stops[:, None] + np.arange(self.horizon)
        weights = weights * given_weights(adjusted, target_rows).mean(axis=1)
        targets = filled[target_rows]
        targets = ((targets - centre[:, None]) / scale[:, None]).astype(np.float32)
        # Squared errors would let a few wild windows decide for all.
        changes = np.diff(inputs[:, 1 : 1 + len(self._lags)], axis=1)
        sizes = np.sqrt((changes**2).mean(axis=1) + (targets**2).mean(axis=1))
        weights = weights / np.maximum(sizes / max(np.median(sizes), 1e-9), 1) ** 1.5
        roots = np.sqrt(weights / weights.mean())[:, None].astype(np.float32)
        self._coefficients = self._regress(inputs * roots, targets * roots, remaining[stops])

    def _choose_inputs(self, history: Panel) -> None:
        horizon = self.horizon
        length = int(np.median(history.lengths))
        cycles = [cycle for cycle in whole_cycles(self.season_lengths_) if length >= 3 * cycle]
        season = cycles[0] if cycles else 1
        # The window spans a week of hours, but not a year of days.
        cycle = max([1, *(c for c in cycles if c <= min(8 * season, _LONGEST_CYCLE))])
        wanted = max(2 * cycle + 1 if cycle > 30 else 4 * cycle, min(2 * horizon, _MOST_LAGS), 12)
        lags = np.arange(1, max(min(wanted, length // 3), 3) + 1)
        if len(lags) > _MOST_LAGS:
            lags = lags[(lags <= 60) | (lags % -(-len(lags) // (_MOST_LAGS - 70)) == 0)]
        self._season = season
        self._lags = lags
        self._centre_span = max(cycle, min(horizon, int(lags[-1])), 3)
        recent = np.arange(1, min(max(season, 7), 48) + 1)
        self._covariate_lags = np.union1d(recent, cycle - np.arange(min(horizon, 48, cycle)))
        self._fields = tuple(name for name in calendar_fields(history) if name != "day")

        # Covariates beyond the limit still act through their pooled effects.
        numeric = [
            c for c in self._adjustment.covariates if c.labels is None and c.kind != "static"
        ]
        widths = [len(self._covariate_lags) + horizon * (c.kind == "known") for c in numeric]
        self._covariates = numeric[: np.cumsum(widths).searchsorted(_MOST_COVARIATE_COLUMNS)]

    def _inputs(
        self, adjusted: Panel, positions: np.ndarray, stops: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A row for each cutoff, its centre and its scale. Future covariates come last."""
        ids = adjusted.per_row(adjusted.ids)
        mean = self._adjustment.trait("mean", ids)
        scale = self._adjustment.trait("change", ids)
        values = (adjusted.fill_from_past(adjusted.y, self._season) - mean) / scale
        firsts = adjusted.first_values()[positions]
        running = RunningMean(values)
        longest = int(self._lags[-1])
        centre, *levels = (
            running.between(np.maximum(stops - span, firsts), stops)[:, None]
            for span in (self._centre_span, max(longest // 4, 1), longest, 3 * longest)
        )
        numbers = calendar_numbers(adjusted.axis, adjusted.steps[stops - 1], self._fields)
        columns = [
            np.full((len(stops), 1), 3.0),  # a large constant escapes most of the penalty
            values[self._lagged_rows(firsts, stops, self._lags)] - centre,
            np.hstack(levels) - centre,
            calendar_waves(numbers, self._fields) / 2,
        ]
        futures = []
        last_rows = adjusted.offsets[positions + 1, None] - 1
        for covariate in self._covariates:
            standardized = np.nan_to_num(covariate.standardized(adjusted)).astype(np.float32)
            window = standardized[self._lagged_rows(firsts, stops, self._covariate_lags)]
            usual = window.mean(axis=1, keepdims=True)
            columns.append(window - usual)
            if covariate.kind == "known":
                ahead = np.minimum(stops[:, None] + np.arange(self.horizon), last_rows)
                futures.append(standardized[ahead] - usual)
        if futures:
            columns.append(np.stack(futures, axis=2).reshape(len(stops), -1))
        inputs = np.hstack(columns, dtype=np.float32)
        return inputs, mean[stops] + scale[stops] * centre[:, 0], scale[stops]

    def _lagged_rows(self, firsts: np.ndarray, stops: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """A history that is too short repeats its first season backwards."""
        rows = stops[:, None] - lags
        short = np.flatnonzero(rows[:, -1] < firsts)
        lacking = np.maximum(firsts[short, None] - rows[short], 0)
        shifted = rows[short] + -(-lacking // self._season) * self._season
        rows[short] = np.minimum(shifted, stops[short, None] - 1)
        return rows

    def _regress(self, inputs: np.ndarray, targets: np.ndarray, ages: np.ndarray) -> np.ndarray:
        gram = (inputs.T @ inputs).astype(np.float64)
        moments = (inputs.T @ targets).astype(np.float64)
        # Sums in single precision can fall short of positive definite by this much.
        rounding = 1e-6 * np.trace(gram)
        boundary = np.quantile(ages, 0.25)
        tested = np.flatnonzero(ages <= boundary)[::2]
        # Examples whose targets overlap the tested ones are held out as well.
        held = ages <= boundary + self.horizon / 2
        earlier_gram = gram - inputs[held].T @ inputs[held]
        earlier_moments = moments - inputs[held].T @ targets[held]
        penalties = len(inputs) * _PENALTIES + rounding
        errors = np.empty(len(penalties))
        for i, penalty in enumerate(penalties):
            coefficients = self._solve(earlier_gram, earlier_moments, penalty).astype(np.float32)
            errors[i] = np.abs(inputs[tested] @ coefficients - targets[tested]).mean() + 1e-12
        # Penalties within about 1% of the best share the choice.
        merits = np.exp(-100 * (errors / errors.min() - 1))
        return self._solve(gram, moments, np.exp(np.average(np.log(penalties), weights=merits)))

    def _solve(self, gram: np.ndarray, moments: np.ndarray, penalty: float) -> np.ndarray:
        """Each step's ridge solution on the inputs up to that step.

        The Cholesky factor of a leading block is the leading block of the factor, so one
        factorisation serves all steps.
        """
        from scipy.linalg import cholesky, solve_triangular

        n_known = sum(covariate.kind == "known" for covariate in self._covariates)
        n_usable = len(gram) - n_known * np.arange(self.horizon)[::-1]
        factor = cholesky(gram + penalty * np.eye(len(gram)), lower=True)
        half = solve_triangular(factor, moments, lower=True)
        half *= np.arange(len(gram))[:, None] < n_usable
        return solve_triangular(factor, half, lower=True, trans="T")

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        inputs, centre, scale = self._inputs(adjusted, rows.positions, rows.stops)
        n_steps = min(int(rows.steps.max()), self.horizon)
        forecasts = centre[:, None] + scale[:, None] * (inputs @ self._coefficients[:, :n_steps])
        period = self._season if self._season <= self.horizon else 1
        beyond = np.maximum(rows.steps - self.horizon, 0)
        steps = rows.steps - period * -(-beyond // period)
        return forecasts[rows.per_row(np.arange(len(centre))), steps - 1][:, None]
