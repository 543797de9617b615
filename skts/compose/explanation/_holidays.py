"""Handing the effect of a flag for all holidays to the holiday that it stands for."""

import re

import numpy as np
import pandas as pd
from sklearn.base import clone

from skts.core._features import TransformerHandle
from skts.core._recipes import date_columns
from skts.features._holidays import HolidayFeatures

_HOLIDAY_COLUMN = re.compile(
    r"(?P<joint>.*?holiday)(?P<name>_.+?)??(?P<shift>_(before|after)_\d+)?"
)


def name_holidays(
    causes: dict[str, np.ndarray], step: HolidayFeatures, times: pd.Index
) -> dict[str, np.ndarray]:
    """On Christmas Day, `holiday` moves to `holiday_christmas_day`; on other days it stays.

    The flags for the days around a holiday, such as `holiday_before_1`, move likewise.
    """
    axis = TransformerHandle(step).layout.axis
    codes, distinct = pd.factorize(axis.conform(times))
    by_name = clone(step).set_params(per_holiday=True)
    TransformerHandle(by_name).fit_on_axis(axis, np.sort(axis.floor(distinct)[0]))
    flags = date_columns(by_name, distinct)
    causes = dict(causes)
    for joint, own in _columns_by_holiday(list(flags)).items():
        counts = flags[own].to_numpy(np.float64)
        if joint not in causes or not counts.any():
            continue
        effect = causes[joint]
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        for name, share in zip(own, shares.T, strict=True):
            if share.any():
                causes[name] = causes.get(name, 0.0) + effect * share[codes]
        causes[joint] = np.where(counts.any(axis=1)[codes], 0.0, effect)
        if not causes[joint].any():
            del causes[joint]
    return causes


def _columns_by_holiday(columns: list[str]) -> dict[str, list[str]]:
    """For each column that flags all of a country's holidays, those that flag one each."""
    groups: dict[str, list[str]] = {}
    for column in columns:
        match = _HOLIDAY_COLUMN.fullmatch(column)
        if match and match["name"]:
            groups.setdefault(match["joint"] + (match["shift"] or ""), []).append(column)
    return groups
