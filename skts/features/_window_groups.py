"""The mean of the target over each group of series, such as all items of a store."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._panel import Panel


def group_numbers(layout: Layout, names: Sequence[str]) -> np.ndarray:
    """The group of each series, by levels of its label or by static covariates."""
    levels = [] if layout.keys is None else [name for name in layout.keys.names if name is not None]
    static = layout.covariates.static
    if unknown := [name for name in names if name not in levels and name not in static]:
        choices = first_few(map(repr, [*levels, *static.columns]), limit=8) or "none"
        raise ValueError(
            f"groupby names {first_few(map(repr, unknown))}. It takes levels of the series' label, "
            f"and columns that differ between series but never within one. Here: {choices}."
        )
    numbers = np.zeros(layout.n_series, np.int64)
    for name in names:
        assert layout.keys is not None
        labels = layout.keys.get_level_values(name) if name in levels else static[name]
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


@dataclass
class GroupMeans:
    """For each group and step, the mean over the series that have a value there."""

    groups: np.ndarray  # by series id
    first_step: int
    means: np.ndarray  # groups by steps; NaN where no series has a value

    @classmethod
    def of(cls, panel: Panel, groups: np.ndarray) -> "GroupMeans":
        first_step = int(panel.steps.min())
        shape = (int(groups.max()) + 1, int(panel.steps.max()) - first_step + 1)
        is_seen = ~np.isnan(panel.y)
        cells = (panel.per_row(groups[panel.ids]) * shape[1] + panel.steps - first_step)[is_seen]
        totals = np.bincount(cells, panel.y[is_seen], shape[0] * shape[1])
        counts = np.bincount(cells, minlength=len(totals))
        means = totals / np.where(counts > 0, counts, np.nan)
        return cls(groups, first_step, means.reshape(shape))

    def at_rows(self, panel: Panel) -> np.ndarray:
        """The mean of each row's group, at the row's step."""
        return self.means[panel.per_row(self.groups[panel.ids]), panel.steps - self.first_step]
