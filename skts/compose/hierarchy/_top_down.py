"""Passing values down a tree of levels: by shares, by variances, and above zero.

Arrays hold a row for each node and a column for each step or path.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from skts.compose.hierarchy._structure import Hierarchy

_MAX_ROUNDS = 100


def split_by_forecasts(hierarchy: Hierarchy, tree: list[int], base: np.ndarray) -> np.ndarray:
    """Split the top of the tree, level by level, in the proportions of the base forecasts."""
    values = base[hierarchy.nodes(tree[0])]
    for upper, lower in pairwise(tree):
        parents = hierarchy.parents(upper, lower)
        values = values[parents] * shares(base[hierarchy.nodes(lower)], parents)
    return values


def historical_shares(series: np.ndarray, parents: np.ndarray, proportions: str) -> np.ndarray:
    """Each series' share of its parent, over the steps where it has a value.

    Before a late starter, its siblings' shares were larger than they will be again. So the parent
    is scaled up to what it would have been with all of them, until the shares settle.
    """
    family = _family_matrix(parents)
    started = ~np.isnan(series)
    values = np.nan_to_num(series)
    totals = family @ values
    result = shares(np.ones((len(series), 1)), parents)
    for _ in range(_MAX_ROUNDS):
        present = family @ (started * shares(np.abs(result), parents))
        whole = (totals / np.where(present > 0, present, 1.0))[parents] * started
        if proportions == "average_proportions":
            top = (values / np.where(whole == 0, np.inf, whole)).sum(axis=1)
            count = np.count_nonzero(whole, axis=1)
        else:
            top = values.sum(axis=1)
            count = whole.sum(axis=1)
        before = result
        result = shares((top / np.where(count, count, np.inf))[:, None], parents)
        if started.all() or np.allclose(result, before, rtol=1e-6, atol=0):
            break
    return result[:, 0]


def share_errors(series: np.ndarray, parents: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """How far each series lay from its fixed share. Before its start, later steps stand in."""
    errors = series - fixed[:, None] * _family_sums(np.nan_to_num(series), parents)
    n_steps = series.shape[1]
    start = (~np.isnan(errors)).argmax(axis=1)[:, None]
    columns = start + (np.arange(n_steps) - start) % (n_steps - start)
    return np.nan_to_num(np.take_along_axis(errors, columns, axis=1))


def shares(weights: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Each weight over its family's sum; a family that sums to zero is split evenly."""
    totals = _family_sums(weights, parents)
    cancels = np.abs(totals) <= 1e-12 * _family_sums(np.abs(weights), parents)
    even = 1 / np.bincount(parents)[parents, None]
    return np.where(cancels, even, weights / np.where(cancels, 1.0, totals))


def pass_errors_down(hierarchy: Hierarchy, tree: list[int], errors: np.ndarray) -> np.ndarray:
    """Keep the errors at the top; children absorb the difference in line with their variances."""
    values = errors[hierarchy.nodes(tree[0])]
    for upper, lower in pairwise(tree):
        parents = hierarchy.parents(upper, lower)
        own = errors[hierarchy.nodes(lower)]
        difference = values[parents] - _family_sums(own, parents)
        values = own + difference * shares(own.var(axis=1, keepdims=True), parents)
    return values


def lift_to_zero(hierarchy: Hierarchy, paths: np.ndarray) -> np.ndarray:
    """Make the bottom series' paths non-negative, and keep their sums where those are.

    Plain clipping would push every sum up. Here what a series gains is taken from its siblings.
    """
    if not (paths < 0).any():
        return paths
    tree = hierarchy.tree()
    nodes = hierarchy.summing_matrix() @ paths
    values = np.maximum(nodes[hierarchy.nodes(tree[0])], 0)
    for upper, lower in pairwise(tree):
        parents = hierarchy.parents(upper, lower)
        values = _onto_simplex(nodes[hierarchy.nodes(lower)], values, parents)
    return values


def _onto_simplex(values: np.ndarray, totals: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The nearest non-negative values with these sums, by Michelot's (1986) method."""
    family = _family_matrix(parents)
    weights = np.maximum(shares(values.var(axis=1, keepdims=True), parents), 1e-9)
    result = np.empty_like(values)
    columns = np.arange(values.shape[1])
    free = (totals > 0)[parents]
    while len(columns):
        moved = values[:, columns] * free
        weight = weights * free
        excess = (family @ moved - totals[:, columns]) / np.maximum(family @ weight, 1e-9)
        moved -= weight * excess[parents]
        result[:, columns] = moved
        negative = moved < 0
        unsettled = negative.any(axis=0)
        columns = columns[unsettled]
        free = (free & ~negative)[:, unsettled]
    return result + 0.0  # no negative zeros


def _family_matrix(parents: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))


def _family_sums(values: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """For each row, the sum over the rows that share its parent."""
    return (_family_matrix(parents) @ values)[parents]
