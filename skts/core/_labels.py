"""Comparing, matching and compacting the labels of rows."""

from typing import Any

import numpy as np
import pandas as pd


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    if first.is_(second):
        return True
    if isinstance(first, pd.MultiIndex) != isinstance(second, pd.MultiIndex):
        return False
    # Index.equals tells time zones and units apart, though the instants are the same.
    if first.equals(second):
        return True
    return first.nlevels == 1 and len(first) == len(second) and bool((first == second).all())


def positions_of(labels: pd.Index, own: pd.Index) -> np.ndarray | None:
    """The position in `own` of each label; None unless each is there exactly once."""
    if labels.nlevels != own.nlevels or not own.is_unique or not labels.is_unique:
        return None
    names = list(labels.names)
    if own.nlevels > 1 and len(set(names)) == len(names) and set(own.names) == set(names):
        own = own.reorder_levels(names)
    positions = own.get_indexer(labels)
    return positions if (positions >= 0).all() else None


def compact_labels(
    labels: pd.Index, codes: np.ndarray, name: Any, role: str
) -> tuple[pd.Index, np.ndarray]:
    """Drop unused labels and sort the rest; return them with the rows' new codes."""
    if codes.min() < 0:
        raise ValueError(
            f"The {role} of row {codes.argmin()} is missing. Fill it in or drop such rows."
        )
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    codes = codes.astype(np.int64)
    is_used = np.zeros(len(labels), dtype=bool)
    is_used[codes] = True
    if is_used.all() and labels.is_monotonic_increasing:
        return labels.rename(name), codes
    used = np.flatnonzero(is_used)
    try:
        used = used[labels.take(used).argsort()]
    except TypeError:  # labels of mixed types, such as 1 and "a"
        used = used[labels.take(used).astype(str).argsort()]
    recode = np.empty(len(labels), dtype=np.int64)
    recode[used] = np.arange(len(used))
    return labels.take(used).rename(name), recode[codes]
