"""The reconciliation methods by name: which levels each one needs, and what it learns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skts.compose.hierarchy._least_squares import ErrorCovariance, mean_squares, shrunk_covariance
from skts.compose.hierarchy._reconciler import Reconciler
from skts.compose.hierarchy._structure import Hierarchy, find_level
from skts.compose.hierarchy._top_down import historical_shares
from skts.core._params import ListOf, Options

LEAST_SQUARES = ("ols", "wls_struct", "wls_var", "mint_shrink")
CONSTRAINTS: dict[str, list[Any]] = {
    "method": [Options("bottom_up", "top_down", "middle_out", *LEAST_SQUARES)],
    "middle_level": [None, str, ListOf(str)],
    "proportions": [Options("forecast_proportions", "average_proportions", "proportion_averages")],
    "non_negative": [bool],
}


def needed_levels(
    hierarchy: Hierarchy, method: str, middle_level: Any, proportions: str
) -> list[int]:
    """The levels whose base forecasts the method reads."""
    if method == "middle_out" and middle_level is None:
        raise ValueError(
            "method='middle_out' needs middle_level, the index level whose forecasts are kept."
        )
    if method == "bottom_up" or hierarchy.keys is None:
        return [hierarchy.bottom]
    if method in LEAST_SQUARES:
        return list(range(hierarchy.bottom + 1))
    top = 0
    if method == "middle_out":
        top = find_level(hierarchy, hierarchy.keys[hierarchy.n_aggregates :], middle_level)
    return hierarchy.tree(top) if proportions == "forecast_proportions" else [top]


def learn_weights(
    reconciler: Reconciler,
    method: str,
    proportions: str,
    series: Callable[[], np.ndarray],
    residuals: Callable[[], np.ndarray],
) -> Reconciler:
    """The reconciler with its shares, or with the covariance that it weighs the nodes by.

    `series` gives the bottom series by past steps, and `residuals` the nodes by past steps. Each
    is called only if the method needs it.
    """
    hierarchy = reconciler.hierarchy
    if reconciler.levels[-1] != hierarchy.bottom:
        parents = hierarchy.groups[reconciler.levels[0]]
        return replace(reconciler, fixed_shares=historical_shares(series(), parents, proportions))
    if method not in LEAST_SQUARES or hierarchy.keys is None:
        return reconciler
    if method == "ols":
        covariance = ErrorCovariance.independent(np.ones(hierarchy.n_nodes))
    elif method == "wls_struct":
        covariance = ErrorCovariance.independent(hierarchy.summing_matrix().sum(axis=1))
    elif method == "wls_var":
        covariance = mean_squares(residuals(), hierarchy)
    else:
        covariance = shrunk_covariance(residuals(), hierarchy)
    return replace(reconciler, covariance=covariance)
