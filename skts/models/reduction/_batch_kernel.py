"""The recursive forecast of many lanes at once. A lane is one path of one series.

This gives the very values of `_recursion_kernel.recurse`, and takes the same arguments. Here the
innermost loops run over a block of lanes, so that the processor does several with one instruction.
Every lane meets every split, which pays for small trees only. Categorical splits are not handled.
"""

import numpy as np

from skts.core._jit import kernel
from skts.features._window_kernel import MEAN, SUM, VALUE, window_statistic
from skts.models.reduction._flat_model import FlatModel
from skts.models.reduction._recursion_kernel import inverse_link

# The features of this many lanes stay in the processor's nearest caches.
_BLOCK = 256


@kernel(nogil=True, error_model="numpy")
def _read_windows(
    windows: np.ndarray, scalings: np.ndarray, values: np.ndarray, now: int, features: np.ndarray
) -> None:
    """Write the windows that end before row ``now`` of ``values``, which is steps by lanes."""
    flat = values.reshape(-1)
    scratch = np.empty(now)
    for i in range(len(windows)):
        window = windows[i]
        column = window.column
        last = now - window.lag
        if window.statistic == VALUE:
            for lane in range(_BLOCK):
                features[column, lane] = values[last, lane]
        elif window.statistic in (MEAN, SUM):
            features[column] = 0.0
            for step in range(last - (window.size - 1) * window.spacing, last + 1, window.spacing):
                for lane in range(_BLOCK):
                    features[column, lane] += values[step, lane]
            count = window.size if window.statistic == MEAN else 1
            for lane in range(_BLOCK):
                features[column, lane] /= count
        else:
            for lane in range(_BLOCK):
                features[column, lane] = window_statistic(
                    flat,
                    last * _BLOCK + lane,
                    window.size,
                    window.spacing * _BLOCK,
                    window.statistic,
                    window.parameter,
                    scratch,
                )
        for stage in range(scalings.shape[1]):
            subtract, divide, multiply, add = scalings[i, stage]
            for lane in range(_BLOCK):
                value = (features[column, lane] - subtract) / divide
                features[column, lane] = value * multiply + add


@kernel(nogil=True, error_model="numpy")
def _sum_terms(
    model: FlatModel,
    splits: np.ndarray,
    tree_starts: np.ndarray,
    features: np.ndarray,
    inputs: np.ndarray,
    totals: np.ndarray,
) -> None:
    """For each lane, add up the intercept, the linear terms and a leaf of each tree."""
    totals[:] = np.float32(model.intercept) if model.single_precision_sum else model.intercept
    for column in range(len(model.coefficients)):
        coefficient = model.coefficients[column]
        for lane in range(_BLOCK):
            totals[lane] += coefficient * features[column, lane]
    for i in range(len(model.input_columns)):
        column = model.input_columns[i]
        missing_as = model.missing_as[i]
        for lane in range(_BLOCK):
            value = features[column, lane]
            value = np.float64(np.float32(value)) if model.single_precision else value
            value = 0.0 if abs(value) <= model.zero_tolerance else value
            is_missing = np.isnan(value) | (value == model.missing_value)
            inputs[i, lane] = missing_as if is_missing else value
    leaf_values = model.leaf_values
    reached = np.empty(_BLOCK, np.uint32)
    for tree in model.tree_order:
        reached[:] = tree
        for position in range(tree_starts[tree], tree_starts[tree + 1]):
            number = np.uint32(splits[position])
            node = model.nodes[number]
            source = node.input
            threshold = node.threshold
            left = node.left
            for lane in range(_BLOCK):
                child = np.uint32(left + np.uint32(inputs[source, lane] > threshold))
                reached[lane] = child if reached[lane] == number else reached[lane]
        if model.single_precision_sum:
            for lane in range(_BLOCK):
                totals[lane] = np.float32(totals[lane]) + np.float32(leaf_values[reached[lane]])
        else:
            for lane in range(_BLOCK):
                totals[lane] += leaf_values[reached[lane]]


@kernel(nogil=True, error_model="numpy")
def recurse_in_blocks(
    model: FlatModel,
    windows: np.ndarray,
    scalings: np.ndarray,
    past: np.ndarray,
    known: np.ndarray,
    known_columns: np.ndarray,
    offsets: np.ndarray,
    paths: np.ndarray,
    floor: float,
    splits: np.ndarray,
    tree_starts: np.ndarray,
) -> None:
    """Roll each series forward along each path; ``splits_by_tree`` gives the last two arguments."""
    memory = past.shape[1]
    n_lanes = len(past) * len(paths)
    features = np.zeros((model.n_features, _BLOCK))
    inputs = np.zeros((len(model.input_columns), _BLOCK))
    totals = np.zeros(_BLOCK)
    first_rows = np.zeros(_BLOCK, np.int64)
    lengths = np.zeros(_BLOCK, np.int64)
    path_numbers = np.zeros(_BLOCK, np.int64)
    for first in range(0, n_lanes, _BLOCK):
        width = min(_BLOCK, n_lanes - first)
        longest = 0
        for lane in range(width):
            series, path_numbers[lane] = divmod(first + lane, len(paths))
            first_rows[lane] = offsets[series]
            lengths[lane] = offsets[series + 1] - offsets[series]
            longest = max(longest, lengths[lane])
        # Lanes that are unused, or have ended, compute on zeros and are never written out.
        values = np.zeros((memory + longest, _BLOCK))
        for lane in range(width):
            series = (first + lane) // len(paths)
            for step in range(memory):
                values[step, lane] = past[series, step]
        for step in range(longest):
            for lane in range(width):
                if step < lengths[lane]:
                    for i in range(len(known_columns)):
                        features[known_columns[i], lane] = known[first_rows[lane] + step, i]
            _read_windows(windows, scalings, values, memory + step, features)
            _sum_terms(model, splits, tree_starts, features, inputs, totals)
            for lane in range(width):
                if step < lengths[lane]:
                    row = first_rows[lane] + step
                    value = paths[path_numbers[lane], row] + inverse_link(
                        totals[lane] / model.divisor, model.link, model.single_precision_sum
                    )
                    values[memory + step, lane] = floor if value < floor else value
                    paths[path_numbers[lane], row] = values[memory + step, lane]
