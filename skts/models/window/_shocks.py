"""Collapses that are over, such as a lockdown, and say nothing about the seasons to come."""

import numpy as np
import pandas as pd

from skts.core._panel import Panel

# A collapse falls below this share of the usual value, and this many standard deviations below it.
_DEEPER_THAN = 0.6
_DEVIATIONS_TO_START = 5.0
# It takes in the neighbouring values that are this many deviations low.
_DEVIATIONS_TO_GO_ON = 1.5
# Shorter dips are holidays, which come again.
_FEWEST_DAYS = 56
_FEWEST_SEASONS = 4
# The median absolute deviation of a normal law, in standard deviations.
_MAD = 0.6745


def shock_rows(history: Panel, season: int) -> np.ndarray:
    """Whether each row lies in a collapse from which its series has recovered.

    The usual value is the median at the same point of the year, so only weekly or coarser data
    with a yearly season is searched. A series with a strong trend shows no collapse.
    """
    is_shock = np.zeros(len(history), dtype=bool)
    days = history.axis.days_per_step
    if not days >= 7 or season == 1:
        return is_shock
    has_dip = history.total(
        1.0 * (history.y < _DEEPER_THAN * history.per_row(history.mean(history.y)))
    )
    suspects = np.flatnonzero(
        (has_dip > 1) & (history.count(history.y) >= _FEWEST_SEASONS * season)
    )
    if len(suspects) == 0:
        return is_shock
    rows = history.rows_of(suspects)
    series = np.repeat(suspects, history.lengths[suspects])
    y = pd.Series(history.y[rows])
    usual = y.groupby(series * season + history.steps[rows] % season).transform("median")
    shortfall = 1 - y / usual.where(usual > 0)
    deviation = shortfall.abs().groupby(series).transform("median") / _MAD
    is_deep = (shortfall > 1 - _DEEPER_THAN) & (shortfall > _DEVIATIONS_TO_START * deviation)
    is_low = (shortfall > _DEVIATIONS_TO_GO_ON * deviation).to_numpy()

    starts_run = np.append(True, (is_low[1:] != is_low[:-1]) | (series[1:] != series[:-1]))
    runs = np.cumsum(starts_run) - 1
    is_collapse = np.bincount(runs, is_deep) >= max(_FEWEST_DAYS / days, 2)
    # The run that holds a series' first or last value may be its ordinary level.
    observed_runs = pd.Series(np.where(y.notna(), runs, np.nan)).groupby(series)
    is_collapse[observed_runs.agg(["first", "last"]).to_numpy(np.int64)] = False
    is_shock[rows] = is_collapse[runs]
    return is_shock


def without_shocks(history: Panel, season: int) -> Panel:
    is_shock = shock_rows(history, season)
    return history.with_y(np.where(is_shock, np.nan, history.y)) if is_shock.any() else history
