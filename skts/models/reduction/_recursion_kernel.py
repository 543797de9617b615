"""The whole recursive forecast, features and model, in one compiled loop.

Trees are walked a level at a time, all of them together and without branching, so that the
processor overlaps their memory reads and has no direction to guess.
"""

import numpy as np

from skts.core._jit import kernel
from skts.features._window_kernel import VALUE, window_statistic
from skts.models.reduction._flat_model import FLOORED, LOG, LOGIT, SQRT, TRUNCATED, FlatModel


@kernel(nogil=True, inline="always")
def _read_inputs(model: FlatModel, row: np.ndarray, inputs: np.ndarray) -> None:
    """Turn a row of features into what the nodes compare, with missing values already routed."""
    n_numeric = len(model.missing_as)
    for i in range(len(model.input_columns)):
        value = row[model.input_columns[i]]
        if model.single_precision:
            value = np.float64(np.float32(value))
        if abs(value) <= model.zero_tolerance:
            value = 0.0
        if i < n_numeric:
            missing = np.isnan(value) or value == model.missing_value
            inputs[i] = model.missing_as[i] if missing else value
            continue
        if value == model.missing_category:
            value = np.nan
        elif model.category_matching == TRUNCATED:
            value = np.trunc(value)
        elif model.category_matching == FLOORED:
            value = np.floor(value)
        # A binary search among the column's categories.
        first = model.category_offsets[i - n_numeric]
        stop = model.category_offsets[i - n_numeric + 1]
        low = first
        high = stop
        while low < high:
            middle = (low + high) // 2
            if model.categories[middle] < value:
                low = middle + 1
            else:
                high = middle
        if np.isnan(value):
            inputs[i] = stop - first + 1
        elif low < stop and model.categories[low] == value:
            inputs[i] = low - first
        else:
            inputs[i] = stop - first


@kernel(nogil=True, inline="always")
def _walk_trees(model: FlatModel, inputs: np.ndarray, reached: np.ndarray) -> None:
    """Leave in ``reached`` the leaf of each tree."""
    nodes = model.nodes
    n_numeric = np.uint32(len(model.missing_as))
    for tree in range(len(reached)):
        reached[tree] = tree
    for n_walking in model.trees_per_level:
        if len(model.category_bits) == 0:
            for tree in range(np.uint64(n_walking)):
                node = nodes[reached[tree]]
                reached[tree] = node.left + np.uint32(inputs[node.input] > node.threshold)
            continue
        for tree in range(np.uint64(n_walking)):
            node = nodes[reached[tree]]
            value = inputs[node.input]
            bit = np.uint64(np.int64(node.threshold + value if node.input >= n_numeric else 0.0))
            listed = (model.category_bits[bit >> np.uint64(3)] >> (bit & np.uint64(7))) & 1
            above = (value > node.threshold) & (node.input < n_numeric)
            reached[tree] = node.left + np.uint32(listed) + np.uint32(above)


@kernel(nogil=True, error_model="numpy", inline="always")
def _predict_row(
    model: FlatModel, row: np.ndarray, inputs: np.ndarray, reached: np.ndarray
) -> float:
    total = model.intercept
    for column in range(len(model.coefficients)):
        total += model.coefficients[column] * row[column]
    _read_inputs(model, row, inputs)
    _walk_trees(model, inputs, reached)
    # Leaves are added in the library's own order and precision, to get its very bits.
    if model.single_precision_sum:
        single = np.float32(total)
        for tree in model.tree_order:
            single += np.float32(model.leaf_values[reached[tree]])
        total = np.float64(single)
    else:
        for tree in model.tree_order:
            total += model.leaf_values[reached[tree]]
    return inverse_link(total / model.divisor, model.link, model.single_precision_sum)


@kernel(nogil=True, error_model="numpy", inline="always")
def inverse_link(value: float, link: int, single_precision: bool) -> float:
    """The prediction that a sum of leaves or terms stands for."""
    if link == LOG:
        value = np.exp(value)
    elif link == LOGIT:
        value = 1 / (1 + np.exp(-value))
    elif link == SQRT:
        value *= abs(value)
    return np.float64(np.float32(value)) if single_precision else value


@kernel(nogil=True, error_model="numpy")
def recurse(
    model: FlatModel,
    windows: np.ndarray,
    scalings: np.ndarray,
    past: np.ndarray,
    known: np.ndarray,
    known_columns: np.ndarray,
    offsets: np.ndarray,
    paths: np.ndarray,
    floor: float,
) -> None:
    """Roll each series forward along each path.

    ``past`` holds the latest values of one series in each row. Rows ``offsets[i]:offsets[i + 1]``
    of ``known`` hold the features of series i's coming steps that do not depend on the target.
    ``paths`` (paths x rows) comes in as the shocks to add and leaves as the simulated values.
    """
    memory = past.shape[1]
    longest = 0
    for series in range(len(past)):
        longest = max(longest, offsets[series + 1] - offsets[series])
    values = np.empty(memory + longest)
    scratch = np.empty(memory)
    row = np.zeros(model.n_features)
    inputs = np.zeros(len(model.input_columns))
    reached = np.empty(len(model.tree_order), np.uint32)
    for series in range(len(past)):
        for i in range(memory):
            values[i] = past[series, i]
        for path in range(len(paths)):
            now = memory
            for step in range(offsets[series], offsets[series + 1]):
                for i in range(len(known_columns)):
                    row[known_columns[i]] = known[step, i]
                for i in range(len(windows)):
                    window = windows[i]
                    last = now - window.lag
                    if window.statistic == VALUE:
                        value = values[np.uint64(last)]
                    else:
                        value = window_statistic(
                            values,
                            last,
                            window.size,
                            window.spacing,
                            window.statistic,
                            window.parameter,
                            scratch,
                        )
                    for stage in range(scalings.shape[1]):
                        value = (value - scalings[i, stage, 0]) / scalings[i, stage, 1]
                        value = value * scalings[i, stage, 2] + scalings[i, stage, 3]
                    row[window.column] = value
                value = paths[path, step] + _predict_row(model, row, inputs, reached)
                values[now] = floor if value < floor else value
                paths[path, step] = values[now]
                now += 1
