"""One LightGBM model for all series and steps, on features of the window and of the date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._panel import Panel
from skts.io._saving._first_auto._effects import Encoder
from skts.io._saving._first_auto._windows import Windows, WindowSource


@dataclass
class Trees:
    """Boosted corrections to the last season, or with `from_level` to the window's mean."""

    encoder: Encoder
    from_level: bool
    calendar: tuple[str, ...] = ()
    booster: Any = None

    def predict(
        self, source: WindowSource, windows: Windows, which: np.ndarray, future: Panel
    ) -> np.ndarray:
        """The scaled forecast of each future row, from the window `which` of that row."""
        ahead = future.row_numbers()
        features = self._features(source, windows, which, ahead, future.steps, future.X)
        corrections = self.booster.predict(features, num_threads=1)
        return self._base(source, windows, which, ahead) + corrections

    def _base(
        self, source: WindowSource, windows: Windows, which: np.ndarray, ahead: np.ndarray
    ) -> np.ndarray:
        if not self.from_level:
            return windows.values[which, ahead % source.season - source.season]
        fitting = [m for m in source.survey.seasons if m <= 4 * source.survey.horizon]
        starts = windows.stops - max([source.lookback, *fitting])
        starts = np.maximum(starts, source.first[windows.stops - 1])
        level = source.level.between(starts, windows.stops)
        return ((level - windows.centre) / windows.scale)[which]

    def _features(
        self,
        source: WindowSource,
        windows: Windows,
        which: np.ndarray,
        ahead: np.ndarray,
        steps: np.ndarray,
        covariates: pd.DataFrame,
    ) -> np.ndarray:
        base = self._base(source, windows, which, ahead)
        guesses, others = _from_window(windows, which, ahead, source.season)
        for longer in _aligned(source.survey.seasons):
            more_guesses, more_others = _from_cycles(source, windows, which, ahead, longer)
            guesses, others = guesses + more_guesses, others + more_others
        columns = [
            *(covariates[name].to_numpy() for name in self.encoder.labels),
            *self._covariate_changes(source, windows.stops, which, ahead, covariates),
            *_calendar(source.history.axis, steps, self.calendar, source.survey.seasons),
            *(guess - base for guess in guesses),
            *others,
        ]
        features = np.empty((len(which), len(columns)), dtype=np.float32, order="F")
        for i, column in enumerate(columns):
            features[:, i] = column
        return features

    def _covariate_changes(
        self,
        source: WindowSource,
        stops: np.ndarray,
        which: np.ndarray,
        ahead: np.ndarray,
        covariates: pd.DataFrame,
    ) -> list[np.ndarray]:
        """How each covariate differs from what it was in the last season, and at the cutoff."""
        same_season = stops[which] - source.season + ahead % source.season
        changes = []
        for name in self.encoder.varying:
            past, now = source.history.X[name].to_numpy(), covariates[name].to_numpy()
            if self.encoder.labels[name] is None:
                changes += [now - past[same_season], now - past[stops - 1][which]]
            else:
                changes.append(past[same_season])
        return changes


def _from_window(
    windows: Windows, which: np.ndarray, ahead: np.ndarray, season: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Simple forecasts of each row, and other features."""
    values, changes = windows.values, windows.changes(season)
    cycles_ahead, phase = np.divmod(ahead, season)
    last_season = values[which, phase - season]
    spans = sorted({3, 6, season, 2 * season, changes.shape[1]} - {1})
    per_window = [
        *windows.traits.T,
        *changes[:, -3:].T,
        *(changes[:, -span:].mean(axis=1) for span in spans),
        np.median(changes, axis=1),
        np.abs(changes[:, -max(season, 3) :]).mean(axis=1),
    ]
    levels = [values.mean(axis=1), values[:, -1], values[:, -3:].mean(axis=1)]
    guesses = [last_season, *(level[which] for level in levels)]
    others = [ahead, last_season, *(column[which] for column in per_window)]
    for drift in (changes.mean(axis=1), changes[:, -season:].mean(axis=1)):
        guesses.append(last_season + drift[which] * (cycles_ahead + 1))
    if season > 1:
        n_cycles = values.shape[1] // season
        cycles = values[:, -n_cycles * season :].reshape(len(values), n_cycles, season)
        guesses += [cycles[which, -back, phase] for back in range(2, min(n_cycles, 4) + 1)]
        cycles = cycles - cycles.mean(axis=2, keepdims=True)
        pattern = cycles.mean(axis=1)
        adjusted, usual = values[:, -season:] - pattern, pattern[which, phase]
        guesses += [usual, np.median(cycles, axis=1)[which, phase], usual + levels[0][which]]
        for span in (1, 3, max(season // 2, 2)):
            guesses.append(usual + adjusted[:, -span:].mean(axis=1)[which])
        noise = np.abs(cycles - pattern[:, None]).mean(axis=(1, 2))
        others.append((np.abs(pattern).mean(axis=1) / (noise + 1e-3))[which])
    return guesses, others


def _aligned(seasons: tuple[int, ...]) -> list[int]:
    """The longer seasons, in whole cycles of the one before: a year becomes 52 weeks."""
    aligned = list(seasons[:1])
    for season in seasons[1:]:
        aligned.append(max(round(season / aligned[-1]), 1) * aligned[-1])
    return aligned[1:]


def _from_cycles(
    source: WindowSource, windows: Windows, which: np.ndarray, ahead: np.ndarray, cycle: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """What happened at the same point of the last two cycles of a longer season."""
    stops, season = windows.stops[which], source.season
    first, centre, scale = source.first[stops - 1], windows.centre[which], windows.scale[which]

    def value(rows: np.ndarray) -> np.ndarray:
        return (np.where(rows >= first, source.y[np.maximum(rows, 0)], np.nan) - centre) / scale

    def level(ends: np.ndarray) -> np.ndarray:
        means = source.level.between(ends - season, ends)
        return (np.where(ends - season >= first, means, np.nan) - centre) / scale

    same_season = stops - season + ahead % season
    guesses, others = [], []
    for back in (1, 2):
        lag = (ahead // cycle + back) * cycle
        rows = stops + ahead - lag
        then = value(rows)
        guesses += [
            then,
            then + value(stops - 1) - value(stops - 1 - lag),
            then + value(same_season) - value(same_season - lag),
            then - level(stops - lag),
        ]
        others.append(level(np.minimum(rows + season // 2 + 1, stops)) - level(stops - lag))
    return guesses, others


def _calendar(
    axis: TimeAxis, steps: np.ndarray, fields: tuple[str, ...], seasons: tuple[int, ...]
) -> list[np.ndarray]:
    if not fields or fields == ("phase",):
        return [steps % season for season in seasons if fields]
    codes, distinct = pd.factorize(steps)
    times = axis.to_times(distinct)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    parts = [
        times.hour * 60 + times.minute if name == "time" else getattr(times, name)
        for name in fields
    ]
    if "day_of_year" in fields:  # so that single days can stand out within the limit on bins
        parts.append(times.month)
    return [np.asarray(part)[codes] for part in parts]
