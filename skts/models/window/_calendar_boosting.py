"""Boosted trees on the calendar and the covariates, without lags."""

import numpy as np

from skts.core._panel import Panel
from skts.models.window._base import WindowForecaster
from skts.models.window._calendar import calendar_fields, calendar_numbers
from skts.models.window._global_boosting import LIGHTGBM_SETTINGS
from skts.models.window._rows import (
    ForecastRows,
    RunningMean,
    given_weights,
    step_shares,
    training_series,
)

_TRAINING_ROWS = (10, 60_000)
_ROUNDS = (30, 250)
_CORRECTION_EXAMPLES = 20_000
# The correction's coefficients are linear in the log of the step, between this many knots.
_KNOTS = 4
_SEASONS_OF_RESIDUALS = 8
_STEPS_OF_RESIDUALS = (60, 1500)


class CalendarBoosting(WindowForecaster):
    """Forecast from the calendar and the known covariates, then correct by the latest residuals.

    LightGBM sees the date, the covariates and their exponentially weighted means, but no lag of
    the target. That suits series which the weather or a schedule drives. A linear function of the
    latest residuals, which fades with the step ahead, adds what the present level says.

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
        Columns that are known only up to the cutoff. They are not used.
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
    >>> skts.CalendarBoosting(12, log=True).fit(X, y).forecast(12).shape
    (12, 1)
    """

    _needs_skipped_covariates = True
    _removes_effects = False
    _forecasts_mean = False  # Huber's loss aims between the mean and the median

    def _memory(self) -> int:
        # The means of the covariates need a run-up before the first residual.
        return self._n_residuals + 5 * self._spans[-1]

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        import lightgbm

        length = int(np.median(history.lengths))
        season = self._adjustment.season if 3 * self._adjustment.season <= length else 1
        self._season = season
        self._fields = calendar_fields(history)
        self._spans = (3, max(season // 2, 6), 3 * max(season, 7))
        self._n_residuals = int(np.clip(_SEASONS_OF_RESIDUALS * season, *_STEPS_OF_RESIDUALS))
        adjusted = self._adjustment.forward(training_series(history, rng, 3 * _TRAINING_ROWS[1]))
        self._last_step = int(adjusted.steps.max())
        values = self._standardized(adjusted)
        rows = np.flatnonzero(~np.isnan(values))
        if len(rows) < _TRAINING_ROWS[0]:
            raise ValueError(
                f"CalendarBoosting needs at least {_TRAINING_ROWS[0]} values, but has {len(rows)} "
                "sample(s)."
            )
        rows = np.sort(rng.choice(rows, min(len(rows), _TRAINING_ROWS[1]), replace=False))
        firsts = adjusted.per_row(adjusted.offsets[:-1])[rows]
        ends = adjusted.per_row(adjusted.offsets[1:])[rows]
        longest = max(self.season_lengths_, default=1)
        targets = values[rows]
        if adjusted.n_series > 1:
            # The trees could not follow the level of every series, so it is taken out.
            half = max(longest, 4 * self.horizon) // 2
            window = np.maximum(rows - half, firsts), np.minimum(rows + half + 1, ends)
            targets = targets - RunningMean(values).between(*window)
        weights = np.exp((rows - ends) / max(3 * longest, 30 * self.horizon))
        weights *= given_weights(adjusted, rows)

        features, n_text = self._features(adjusted)
        settings = LIGHTGBM_SETTINGS | {
            "objective": "huber",
            "alpha": 0.3,
            "learning_rate": 0.25,
            "feature_fraction": 0.8,
            "min_data_in_leaf": 10,
            "min_data_per_group": 20,
            "max_cat_to_onehot": 8,
            "seed": int(rng.integers(2**31)),
        }
        data = lightgbm.Dataset(
            features[rows],
            targets,
            weight=weights / weights.mean(),
            categorical_feature=list(range(n_text)),
        )
        rounds = int(np.clip(1.5 * np.sqrt(len(rows)), *_ROUNDS))
        self._booster = lightgbm.train(settings, data, rounds)
        residuals = values - self._booster.predict(features, num_threads=1)
        self._coefficients = self._learn_correction(adjusted, residuals, rng)

    def _learn_correction(
        self, adjusted: Panel, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Least absolute deviations, by a few rounds of reweighted least squares."""
        run_up = min(self._n_residuals, max(int(np.median(adjusted.lengths)) // 4, 1))
        stops = np.flatnonzero(adjusted.row_numbers() >= run_up)
        stops = rng.choice(stops, min(len(stops), _CORRECTION_EXAMPLES), replace=False)
        steps = rng.integers(self.horizon, size=len(stops)) + 1
        inside = stops + steps <= adjusted.per_row(adjusted.offsets[1:])[stops]
        stops = stops[inside]
        steps = steps[inside]
        firsts = adjusted.per_row(adjusted.offsets[:-1])[stops]
        level, design = self._correction_terms(residuals, firsts, stops, steps)
        targets = residuals[stops + steps - 1] - level
        design = design[~np.isnan(targets)]
        targets = targets[~np.isnan(targets)]
        coefficients = np.zeros(design.shape[1])
        weights = np.ones(len(targets))
        for _ in range(3 if len(targets) > 2 * len(coefficients) else 0):
            gram = (design.T * weights) @ design
            penalty = (1e-3 * np.trace(gram) / len(gram) + 1e-9) * np.eye(len(gram))
            coefficients = np.linalg.solve(gram + penalty, (design.T * weights) @ targets)
            errors = np.abs(targets - design @ coefficients)
            weights = 1 / np.maximum(errors, np.median(errors) + 1e-9)
        return coefficients

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        firsts = rows.per_row(adjusted.offsets[rows.positions])
        stops = rows.per_row(rows.stops)
        # Rows before those that the correction reads need no prediction.
        earliest = np.full(adjusted.n_series, len(adjusted))
        np.minimum.at(earliest, rows.positions, rows.stops - self._n_residuals)
        needed = np.flatnonzero(np.arange(len(adjusted)) >= adjusted.per_row(earliest))
        curve = np.full(len(adjusted), np.nan)
        curve[needed] = self._booster.predict(self._features(adjusted)[0][needed], num_threads=1)
        residuals = self._standardized(adjusted) - curve
        level, design = self._correction_terms(residuals, firsts, stops, rows.steps)
        values = curve[rows.targets] + np.nan_to_num(level) + design @ self._coefficients
        ids = rows.per_row(adjusted.ids[rows.positions])
        trait = self._adjustment.trait
        return (trait("mean", ids) + trait("deviation", ids) * values)[:, None]

    def _standardized(self, adjusted: Panel) -> np.ndarray:
        ids = adjusted.per_row(adjusted.ids)
        trait = self._adjustment.trait
        return (adjusted.y - trait("mean", ids)) / trait("deviation", ids)

    def _features(self, adjusted: Panel) -> tuple[np.ndarray, int]:
        """A row for each row of the panel, and how many of the first columns are categories."""
        text = [adjusted.per_row(adjusted.ids)]
        numbers = []
        for covariate in self._adjustment.covariates:
            if covariate.kind == "past":
                continue
            if covariate.labels is not None:
                text.append(covariate.values(adjusted))
                continue
            values = covariate.standardized(adjusted)
            numbers.append(values)
            if covariate.kind == "known":
                numbers += [_smoothed(adjusted, values, span) for span in self._spans]
        if "minute_of_day" not in self._fields:
            numbers += [adjusted.steps % season for season in self.season_lengths_[:1]]
        numbers.append(np.minimum(adjusted.steps - self._last_step, 0))
        calendar = calendar_numbers(adjusted.axis, adjusted.steps, self._fields)
        return np.column_stack([*text, *numbers, calendar]).astype(np.float32), len(text)

    def _correction_terms(
        self, residuals: np.ndarray, firsts: np.ndarray, stops: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the latest residuals, and the regressors for what that leaves."""
        season = self._season
        running = RunningMean(residuals)
        level, *recent = (
            running.between(np.maximum(stops - span, firsts), stops)
            for span in (self._n_residuals, 1, max(season // 6, 2), max(season, 4), 3 * season + 8)
        )
        if season > 1:
            n_seasons = int(np.clip(self._n_residuals // season, 1, _SEASONS_OF_RESIDUALS))
            rows = (stops - season + (steps - 1) % season)[:, None] - season * np.arange(n_seasons)
            same_phase = np.where(rows >= firsts[:, None], residuals[np.maximum(rows, 0)], np.nan)
            count = (~np.isnan(same_phase)).sum(axis=1)
            usual = np.nansum(same_phase, axis=1) / np.where(count > 0, count, np.nan)
            recent += [same_phase[:, 0], usual]
        terms = np.nan_to_num(np.column_stack(recent) - level[:, None])
        shares = step_shares(steps, self.horizon, _KNOTS)
        return level, (terms[:, :, None] * shares[:, None, :]).reshape(
            len(terms), terms.shape[1] * _KNOTS
        )


def _smoothed(panel: Panel, values: np.ndarray, span: int) -> np.ndarray:
    """The exponentially weighted mean within each segment, started at its first value."""
    from scipy.signal import lfilter

    values = np.nan_to_num(values)
    keep = 1 - 1 / span
    means = lfilter([1 / span], [1, -keep], values)
    firsts = panel.offsets[:-1]
    carried_over = panel.per_row(means[firsts] - values[firsts])
    return means - carried_over * keep ** panel.row_numbers()
