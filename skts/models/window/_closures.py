"""Zeros that say nothing about demand, as when a shop is shut. Panels come encoded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._layout import ranges
from skts.core._panel import Panel
from skts.models.window._encoding import Covariate

_FEWEST_CLOSED = 4
_SHORTEST_IDLE_SPELL = 3
_MOST_DISTINCT_VALUES = 300
# Zeros must be this unlikely to fall together, given how often their series are zero otherwise.
_CHANCE = 1e-6


@dataclass
class Closure:
    """A value of a covariate under which the target was always zero."""

    covariate: Covariate
    value: float

    def __str__(self) -> str:
        labels = self.covariate.labels
        value = f"{self.value:g}" if labels is None else labels[int(self.value)]
        return f"{self.covariate.name} = {value}"


def learn_closures(history: Panel, covariates: list[Covariate]) -> list[Closure]:
    is_zero = history.y == 0
    if is_zero.sum() < _FEWEST_CLOSED:
        return []
    observed = ~np.isnan(history.y)
    closures = []
    for covariate in covariates:
        if covariate.kind != "known":
            continue
        values = covariate.values(history)
        if len(pd.unique(values[:100_000])) > _MOST_DISTINCT_VALUES:
            continue
        open_values = pd.unique(values[observed & ~is_zero])
        counts = pd.Series(values[is_zero]).value_counts()
        for value in counts.index[counts >= _FEWEST_CLOSED].difference(open_values):
            inside = observed & (values == value)
            zeros = history.total(1.0 * (is_zero & ~inside))
            others = history.total(1.0 * (observed & ~inside))
            log_chance = history.total(1.0 * inside) @ np.log((zeros + 1) / (others + 1))
            if log_chance < np.log(_CHANCE):
                closures.append(Closure(covariate, float(value)))
    return closures


def closed_rows(closures: list[Closure], panel: Panel) -> np.ndarray:
    closed = np.zeros(len(panel), dtype=bool)
    for closure in closures:
        closed |= closure.covariate.values(panel) == closure.value
    return closed


def without_closures(closures: list[Closure], history: Panel) -> Panel:
    """The history with NaN for the zeros of closures, unless a series has nothing else."""
    if not closures:
        return history
    y = np.where(closed_rows(closures, history) & (history.y == 0), np.nan, history.y)
    return history.with_y(np.where(history.per_row(history.count(y) > 0), y, history.y))


def without_idle_spells(history: Panel) -> Panel:
    """The history with NaN for each finished run of zeros that chance does not explain.

    These are the time before a launch, a refit, or an outage. A run that lasts up to the cutoff
    stays, since nothing shows that it will end.
    """
    from scipy.special import betaln

    is_zero = history.y == 0
    if not is_zero.any():
        return history
    follows_zero = np.append(False, is_zero[:-1])
    follows_zero[history.offsets[:-1]] = False
    precedes_zero = np.append(is_zero[1:], False)
    precedes_zero[history.offsets[1:] - 1] = False
    starts = np.flatnonzero(is_zero & ~follows_zero)
    stops = np.flatnonzero(is_zero & ~precedes_zero) + 1
    series = history.offsets.searchsorted(starts, "right") - 1
    lengths = stops - starts
    n_zeros = np.bincount(series, lengths, history.n_series)[series] - lengths
    n_runs = np.bincount(series, minlength=history.n_series)[series] - 1
    n_demands = history.count(history.y)[series] - lengths - n_zeros
    # The run's chance, if zeros fall independently at a rate that the other values suggest, or if
    # they follow each other as they do in the series' other runs.
    if_scattered = betaln(n_demands + 1, n_zeros + 1 + lengths) - betaln(n_demands + 1, n_zeros + 1)
    if_clustered = lengths * np.log(np.maximum(n_zeros - n_runs, 1e-9) / (n_zeros + 1))
    is_idle = np.maximum(if_scattered, if_clustered) < np.log(_CHANCE)
    is_idle &= lengths >= _SHORTEST_IDLE_SPELL
    is_idle &= stops <= history.last_seen(history.y)[history.offsets[series + 1] - 1]
    if not is_idle.any():
        return history
    y = history.y.copy()
    y[ranges(starts[is_idle], lengths[is_idle])] = np.nan
    return history.with_y(y)
