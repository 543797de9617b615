"""Windows over the mean of a group of series, in training and in a forecast.

A forecast does not feed the predictions of a group's other series back. That would need their
future covariates, and make one series' forecast depend on which others are asked for. Past the
cutoff, a group's mean is continued as a gap is filled: from the last value, or from last season's.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skts.core._layout import ranges
from skts.core._panel import Panel
from skts.features._window_groups import GroupMeans, group_numbers
from skts.features._windows import Window, compute_window, fill_segments


def group_table(
    windows: Sequence[Window],
    whole: Panel,
    ids: np.ndarray,
    origins: np.ndarray,
    cutoffs: np.ndarray | None = None,
) -> pd.DataFrame:
    """For each row, the windows of the group of series `ids[i]` that end before step `origins[i]`.

    `whole` holds all series. With `cutoffs`, row i reads none of it after step `cutoffs[i]`.
    """
    columns = {}
    for names in dict.fromkeys(window.group or () for window in windows):
        means = GroupMeans.of(whole, group_numbers(whole.layout, names))
        values, offsets, positions = _segments(means, ids, origins, cutoffs)
        values = fill_segments(values, offsets, whole.axis.season_length)
        # The series of a group share their positions, which are computed once.
        codes, distinct = pd.factorize(positions)
        for window in windows:
            if window.group == names:
                computed = np.empty(len(distinct))
                compute_window(window, values, offsets, distinct, computed)
                columns[window.name] = computed[codes]
    return pd.DataFrame(columns)


def _segments(
    means: GroupMeans, ids: np.ndarray, origins: np.ndarray, cutoffs: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A series for each group and cutoff, with NaN after the cutoff, and each origin's position."""
    n_steps = means.means.shape[1]
    n_known = np.full(len(ids), n_steps) if cutoffs is None else cutoffs - means.first_step + 1
    segment_of_row, keys = pd.factorize(means.groups[ids] * (n_steps + 1) + n_known)
    groups, n_known = np.divmod(keys, n_steps + 1)
    length = max(int(origins.max()) - means.first_step, int(n_known.max()))
    offsets = np.arange(len(keys) + 1) * length
    values = np.full(offsets[-1], np.nan)
    values[ranges(offsets[:-1], n_known)] = means.means.ravel()[ranges(groups * n_steps, n_known)]
    return values, offsets, offsets[segment_of_row] + origins - means.first_step
