"""Zeros that say nothing about demand, as when a shop is shut. Panels come encoded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.models.window._encoding import Covariate

_FEWEST_CLOSED = 4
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
