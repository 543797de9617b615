"""One array layout for every regressor that the recursion kernel can run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# Link functions.
IDENTITY, LOG, LOGIT, SQRT = range(4)
# How a number is matched to a category: as it is, cut towards zero, or rounded down.
EXACT, TRUNCATED, FLOORED = range(3)

# The right child follows the left one. A leaf is its own left child, with a threshold that no
# value exceeds. For a categorical split the threshold is where its bits start in `category_bits`.
_NODE = np.dtype([("threshold", "f8"), ("input", "u4"), ("left", "u4")], align=True)


class NotCompilable(Exception):
    """The kernel cannot reproduce this estimator; the message says why."""


class CategorySplit(NamedTuple):
    """Listed categories go one way; all others go the other, or along with missing values."""

    listed: np.ndarray
    listed_go_left: bool
    known: np.ndarray | None = None


@dataclass
class Tree:
    """A tree rooted at node 0: ``x <= threshold`` goes left, and ``left < 0`` marks a leaf."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    missing_left: np.ndarray
    value: np.ndarray
    category_splits: dict[int, CategorySplit] = field(default_factory=dict)


class FlatModel(NamedTuple):
    """``inverse_link((intercept + coefficients @ row + sum of leaves) / divisor)``.

    Nodes read *inputs*, not columns. A numeric input is a column with missing values replaced by
    an infinity that sends them the right way. A categorical input is the position of the value
    among the column's categories, followed by one position for "other" and one for "missing".
    """

    n_features: int
    intercept: float
    coefficients: np.ndarray
    divisor: float
    link: int
    single_precision: bool  # whether features are rounded to it before they are compared
    single_precision_sum: bool  # whether leaves are added in it
    missing_value: float  # a number that counts as missing, besides NaN
    missing_category: float  # the same for categorical columns
    zero_tolerance: float  # a number no larger than this is read as zero
    category_matching: int
    nodes: np.ndarray
    leaf_values: np.ndarray
    trees_per_level: np.ndarray  # trees are sorted by depth; how many reach below each level
    tree_order: np.ndarray  # where the library's first, second... tree is among them
    input_columns: np.ndarray
    missing_as: np.ndarray
    categories: np.ndarray
    category_offsets: np.ndarray
    category_bits: np.ndarray


def flat_model(
    n_features: int,
    trees: Sequence[Tree] = (),
    *,
    intercept: float = 0.0,
    coefficients: np.ndarray | None = None,
    divisor: float = 1.0,
    link: int = IDENTITY,
    single_precision: bool = False,
    single_precision_sum: bool = False,
    missing_value: float = np.nan,
    missing_category: float = np.nan,
    zero_tolerance: float = 0.0,
    category_matching: int = EXACT,
) -> FlatModel:
    """Lay trees and coefficients out for the kernel."""
    forest, roots = _join(trees)
    is_split = forest.left >= 0
    is_numeric = is_split.copy()
    is_numeric[list(forest.category_splits)] = False

    # A route is a column together with the side to which its missing values go, and each route
    # in use becomes an input. Column 0 always has one, for the leaves to read.
    routes = 2 * forest.feature[is_numeric] + ~forest.missing_left[is_numeric]
    is_used = np.bincount(np.append(routes, 0)) > 0
    used_routes = np.flatnonzero(is_used)
    inputs = np.zeros(len(is_split), np.uint32)
    inputs[is_numeric] = (np.cumsum(is_used, dtype=np.int32) - 1)[routes]
    # Capped, so that missing values still go right at a split of "missing" from "any number".
    thresholds = np.minimum(forest.threshold, np.finfo(float).max, out=forest.threshold)
    thresholds[~is_split] = np.inf

    categories = _categories_by_column(forest)
    category_inputs = {column: len(used_routes) + i for i, column in enumerate(categories)}
    bits = [np.zeros(1 if categories else 0, np.uint8)]  # numeric nodes read this empty byte
    n_bytes = 1
    for node, split in forest.category_splits.items():
        column = int(forest.feature[node])
        bits.append(_right_turns(split, categories[column], forest.missing_left[node]))
        inputs[node] = category_inputs[column]
        thresholds[node] = 8 * n_bytes
        n_bytes += len(bits[-1])

    deepest_first, layout, trees_per_level = _level_order(forest, roots)
    position = np.zeros(len(is_split), np.uint32)
    position[layout] = np.arange(len(layout), dtype=np.uint32)
    left = position[np.where(is_split[layout], forest.left[layout], layout)]
    values = forest.value
    # For a large forest this is the peak of a fit's memory, so arrays go as soon as they can.
    del forest, position, routes
    values = values[layout]
    thresholds = thresholds[layout]
    inputs = inputs[layout]
    nodes = np.empty(len(layout), _NODE)
    nodes["threshold"] = thresholds
    nodes["input"] = inputs
    nodes["left"] = left
    return FlatModel(
        n_features=int(n_features),
        intercept=float(intercept),
        coefficients=np.array(() if coefficients is None else coefficients, float),
        divisor=float(divisor),
        link=link,
        single_precision=single_precision,
        single_precision_sum=single_precision_sum,
        missing_value=float(missing_value),
        missing_category=float(missing_category),
        zero_tolerance=float(zero_tolerance),
        category_matching=category_matching,
        nodes=nodes,
        leaf_values=values,
        trees_per_level=trees_per_level,
        tree_order=np.argsort(deepest_first).astype(np.uint32),
        input_columns=np.array([*(used_routes // 2), *categories], np.uint32),
        missing_as=np.where(used_routes % 2, np.inf, -np.inf),
        categories=np.concatenate([np.empty(0), *categories.values()]),
        category_offsets=np.cumsum([0, *map(len, categories.values())]),
        category_bits=np.concatenate(bits),
    )


def _join(trees: Sequence[Tree]) -> tuple[Tree, np.ndarray]:
    """Number the nodes of all trees in one sequence; also return each tree's root."""
    sizes = np.array([len(tree.left) for tree in trees], np.int32)
    roots = np.cumsum(sizes, dtype=np.int32) - sizes

    def joined(name: str, dtype: type) -> np.ndarray:
        parts: list[np.ndarray] = [np.empty(0, dtype), *(getattr(tree, name) for tree in trees)]
        return np.concatenate(parts, dtype=dtype, casting="unsafe")

    left = joined("left", np.int32)
    shift = np.repeat(roots, sizes)
    forest = Tree(
        left=np.where(left < 0, -1, left + shift),
        right=joined("right", np.int32) + shift,
        feature=joined("feature", np.int32),
        threshold=joined("threshold", float),
        missing_left=joined("missing_left", bool),
        value=joined("value", float),
        category_splits={
            int(root + node): split
            for root, tree in zip(roots, trees, strict=True)
            for node, split in tree.category_splits.items()
        },
    )
    return forest, roots


def _level_order(forest: Tree, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the trees from deepest to shallowest, their nodes by level, and trees per level."""

    def children(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_split = forest.left[level] >= 0
        parents = level[is_split]
        return np.column_stack([forest.left[parents], forest.right[parents]]).ravel(), is_split

    depths = np.zeros(len(roots), np.int64)
    levels = [roots]
    owners = np.arange(len(roots), dtype=np.int32)
    while len(levels[-1]):
        below, is_split = children(levels[-1])
        owners = np.repeat(owners[is_split], 2)
        depths[owners] = len(levels)
        levels.append(below)
    deepest_first = np.argsort(-depths, kind="stable")
    levels[0] = roots[deepest_first]
    trees_per_level = (depths > np.arange(depths.max(initial=0))[:, None]).sum(axis=1)
    return deepest_first, np.concatenate(levels), trees_per_level


def _categories_by_column(forest: Tree) -> dict[int, np.ndarray]:
    mentioned: dict[int, list[np.ndarray]] = {}
    for node, split in forest.category_splits.items():
        values = split.listed if split.known is None else split.known
        mentioned.setdefault(int(forest.feature[node]), []).append(values)
    return {column: np.unique(np.concatenate(parts)) for column, parts in mentioned.items()}


def _right_turns(split: CategorySplit, categories: np.ndarray, missing_left: bool) -> np.ndarray:
    """One bit for each category, "other" and "missing": set where the value goes right."""
    goes_right = np.full(len(categories) + 2, split.listed_go_left)
    goes_right[np.searchsorted(categories, split.listed)] = not split.listed_go_left
    goes_right[-1] = not missing_left
    if split.known is not None:
        goes_right[-2] = not missing_left
    return np.packbits(goes_right, bitorder="little")


def splits_by_tree(model: FlatModel) -> tuple[np.ndarray, np.ndarray]:
    """The split nodes, tree by tree and parents first, and where those of each tree start."""
    left = model.nodes["left"]
    is_split = left != np.arange(len(left))
    n_trees = len(model.tree_order)
    tree_of_node = np.zeros(len(left), np.int64)
    level = np.arange(n_trees)
    tree_of_node[level] = level
    while len(level := level[is_split[level]]):
        tree_of_node[left[level]] = tree_of_node[level]
        tree_of_node[left[level] + 1] = tree_of_node[level]
        level = np.concatenate([left[level], left[level] + 1])
    splits = np.flatnonzero(is_split)
    splits = splits[np.argsort(tree_of_node[splits], kind="stable")]
    return splits, np.searchsorted(tree_of_node[splits], np.arange(n_trees + 1))


def set_bits(words: np.ndarray) -> np.ndarray:
    """Positions of the ones in a bitset of 32-bit words."""
    as_bytes = np.ascontiguousarray(words, "<u4").view(np.uint8)
    return np.flatnonzero(np.unpackbits(as_bytes, bitorder="little"))
