"""The names under which estimates are reported."""

import re
from collections.abc import Sequence
from typing import Any

from skts.models.sarima._state import Outlier

# In order of preference where the data cannot tell two kinds apart.
KINDS = ("additive", "level_shift", "temporary_change", "innovational")
_RESERVED = re.compile(r"s?(ar|ma)\d+|mean|drift")


def covariate_names(columns: Sequence[Any]) -> list[str]:
    """Keep each column's name, but put "x_" before one that a model's own terms could have."""
    names = [str(column) for column in columns]
    for i, name in enumerate(names):
        if _RESERVED.fullmatch(name) or not name:
            while name in names:
                name = f"x_{name}"
            names[i] = name
    return names


def outlier_name(outlier: Outlier, time: Any) -> str:
    return f"{outlier.kind} {str(time).removesuffix(' 00:00:00')}"
