"""A target with closures left out and the covariates' effects removed, and the way back."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.core._rounding import exceeds_rounding, spread_or_size
from skts.diagnostics._profile import is_intermittent
from skts.models.window._closures import (
    Closure,
    closed_rows,
    learn_closures,
    without_closures,
)
from skts.models.window._effects import CovariateEffects, is_positive
from skts.models.window._encoding import Covariate, encode, learn_covariates
from skts.models.window._idle_spells import without_idle_spells
from skts.models.window._shared_work import shared
from skts.models.window._shocks import without_shocks

# The label of the column that holds the sum of the effects. No covariate has a number as its name.
EFFECT = 0
# With logs, a quantity is on a linear scale below this share of its mean, and a series that swings
# around zero within this many mean absolute deviations of its mean.
_LINEAR_BELOW = 0.1
_LINEAR_WITHIN = 2.0
_LARGEST_ASINH = 50.0
_ROWS_PER_BATCH = 1_000_000
_TRAITS = ["centre", "knee", "mean", "deviation", "change", "intermittent"]


@dataclass
class Adjustment:
    """Maps y to z = (y - shift) / factor, and with `log` on to asinh((z - centre) / knee).

    `factor` and `shift` are the effects of the covariates. The inverse hyperbolic sine is a
    logarithm for large values, and takes zeros and negative ones too (Burbidge, Magee and Robb,
    1988). Intermittent series stay on their own scale, so that their mean can be forecast.

    `series` has a row for each series id: `centre` and `knee`; the `mean`, mean absolute
    `deviation` and mean seasonal `change` on the new scale; and whether it is `intermittent`.
    """

    covariates: list[Covariate]
    closures: list[Closure]
    effects: CovariateEffects | None
    season: int
    log: bool
    series: pd.DataFrame

    @classmethod
    def learn(
        cls, history: Panel, past: list[str], season: int, log: bool, with_effects: bool = True
    ) -> "Adjustment":
        covariates = learn_covariates(history, past)
        known = [covariate for covariate in covariates if covariate.kind == "known"]
        encoded = encode(known, history)
        closures = learn_closures(encoded, known)
        cleaned = _without_interruptions(_informative(closures, encoded), season)
        effects = None
        if with_effects and known:
            columns = [covariate.values(cleaned) for covariate in known]
            inputs = [np.array(season), cleaned.ids, cleaned.offsets, cleaned.y, *columns]
            effects = shared(
                "effects", inputs, lambda: CovariateEffects.learn(cleaned, known, season)
            )
        series = pd.DataFrame(columns=_TRAITS, dtype=np.float64)
        adjustment = cls(covariates, closures, effects, season, log, series)
        return replace(adjustment, series=adjustment._with_traits(cleaned))

    def with_new_series(self, history: Panel, before: Panel) -> "Adjustment":
        """A copy that knows the series which had no value `before`."""
        is_new = (history.count(history.y) > 0) & ~history.had_values(before)
        if not is_new.any():
            return self
        cleaned = self._cleaned(encode(self.covariates, history.select(np.flatnonzero(is_new))))
        effects = self.effects and self.effects.with_series(cleaned)
        return replace(self, effects=effects, series=self._with_traits(cleaned))

    def trait(self, name: str, ids: np.ndarray) -> np.ndarray:
        return self.series[name].to_numpy()[ids]

    def encode(self, panel: Panel) -> Panel:
        """The panel with its covariates as floats, and the sum of their effects as `EFFECT`."""
        encoded = encode(self.covariates, panel)
        if self.effects is not None:
            encoded.X[EFFECT] = self.effects.total(encoded)
        return encoded

    def forward(self, history: Panel, idle_until: np.ndarray | None = None) -> Panel:
        """The encoded history with the adjusted target.

        `idle_until` has, for each series id, the last step that is searched for idle spells
        and shocks.
        """
        encoded = self.encode(history)
        if idle_until is None:
            y = self._cleaned(encoded).y
        else:
            y = _informative(self.closures, encoded).y
            is_later = history.steps > history.per_row(idle_until[history.ids])
            earlier = _without_interruptions(
                history.with_y(np.where(is_later, np.nan, y)), self.season
            )
            y = np.where(is_later, y, earlier.y)
        if self.effects is not None:
            factor, shift = self.effects.factor_and_shift(encoded, encoded.X[EFFECT].to_numpy())
            y = (y - shift) / factor
        return encoded.with_y(self.compress(y, history.per_row(history.ids)))

    def inverse(self, values: np.ndarray, encoded: Panel, past: Panel | None = None) -> np.ndarray:
        """Map values, with a row for each of the encoded panel's, back to the target.

        Beyond the largest value of the adjusted `past`, the logarithm is undone along its tangent,
        so that a trend or a wide interval cannot grow exponentially.
        """
        ids = encoded.per_row(encoded.ids)
        if self.log:
            knee = self.trait("knee", ids)[:, None]
            largest: np.ndarray | float = _LARGEST_ASINH
            if past is not None:
                seen = np.fmax.reduceat(np.abs(past.y), past.offsets[:-1])
                largest = encoded.per_row(np.fmin(seen, _LARGEST_ASINH))[:, None]
            inside = np.clip(values, -largest, largest)
            expanded = knee * (np.sinh(inside) + np.cosh(inside) * (values - inside))
            expanded += self.trait("centre", ids)[:, None]
            values = np.where(np.isnan(knee), values, expanded)
        if self.effects is not None:
            factor, shift = self.effects.factor_and_shift(encoded, encoded.X[EFFECT].to_numpy())
            values = values * factor[:, None] + shift[:, None]
        return np.where(closed_rows(self.closures, encoded)[:, None], 0.0, values)

    def compress(self, y: np.ndarray, ids: np.ndarray) -> np.ndarray:
        if not self.log:
            return y
        return _compressed(y, self.trait("centre", ids), self.trait("knee", ids))

    def slope(self, values: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """How fast the target changes with the adjusted value, effects aside."""
        knee = self.trait("knee", ids)
        values = np.clip(values, -_LARGEST_ASINH, _LARGEST_ASINH)
        return np.where(np.isnan(knee), 1.0, knee * np.cosh(values))

    def _cleaned(self, encoded: Panel) -> Panel:
        return _without_interruptions(_informative(self.closures, encoded), self.season)

    def _with_traits(self, cleaned: Panel) -> pd.DataFrame:
        table = self.series.reindex(range(cleaned.layout.n_series)).to_numpy(copy=True)
        targets = replace(cleaned, X=cleaned.X[[]])
        for positions in memory_batches(cleaned.lengths, _ROWS_PER_BATCH):
            part = targets.select(positions)
            table[part.ids] = _traits(part, self.season, self.log)
        return pd.DataFrame(table, columns=_TRAITS)


def _informative(closures: list[Closure], encoded: Panel) -> Panel:
    """NaN for closures and for rows of weight 0, unless a series has nothing else."""
    return without_closures(closures, encoded.without_zero_weights())


def _without_interruptions(history: Panel, season: int) -> Panel:
    return without_idle_spells(without_shocks(history, season))


def _compressed(y: np.ndarray, centre: np.ndarray, knee: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(knee), y, np.arcsinh((y - centre) / knee))


def _traits(history: Panel, season: int, log: bool) -> np.ndarray:
    z = history.y
    intermittent = is_intermittent(history)
    centre = np.zeros(history.n_series)
    knee = np.full(history.n_series, np.nan)
    if log:
        mean = history.mean(z)
        positive = is_positive(history)
        deviation = history.mean(np.abs(z - history.per_row(mean)))
        centre = np.where(positive, 0.0, mean)
        knee = np.where(positive, _LINEAR_BELOW * mean, _LINEAR_WITHIN * deviation)
        knee[intermittent | ~exceeds_rounding(knee, mean)] = np.nan
        z = _compressed(z, history.per_row(centre), history.per_row(knee))
    mean = history.mean(z)
    deviation = spread_or_size(history.mean(np.abs(z - history.per_row(mean))), mean)
    change = history.mean(np.abs(z - history.shift(z, season)))
    change = np.where(exceeds_rounding(change, mean), change, deviation)
    return np.column_stack([centre, knee, mean, deviation, change, intermittent])
