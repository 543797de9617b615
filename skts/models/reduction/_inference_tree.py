"""A regression tree that chooses and stops its splits by a test of independence."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skts.core._params import Integer, Real, check_params

_LEAF = -1
_UNDEFINED = -2


@dataclass(frozen=True)
class Tree:
    """The nodes, in depth-first order, under the names that scikit-learn's trees use.

    `p_value` and `statistic` are those of the test behind each split, and NaN at leaves.
    """

    children_left: np.ndarray
    children_right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    missing_go_to_left: np.ndarray
    value: np.ndarray
    weighted_n_node_samples: np.ndarray
    statistic: np.ndarray
    p_value: np.ndarray

    @property
    def node_count(self) -> int:
        return len(self.feature)


@dataclass(frozen=True)
class _Split:
    feature: int = _UNDEFINED
    threshold: float = _UNDEFINED
    missing_go_to_left: bool = False
    statistic: float = np.nan
    p_value: float = np.nan
    gain: float = 0.0


class ConditionalInferenceTree(RegressorMixin, BaseEstimator):
    """A regression tree that splits only while a feature is significantly related to the target.

    At each node every feature is tested for independence from the target (Hothorn, Hornik and
    Zeileis, 2006). The most significant one is split where the two means differ most. Growth
    stops when none is significant, so the tree needs no pruning, and it does not favour features
    with many distinct values. The defaults are those of R's ``partykit::ctree``.

    Parameters
    ----------
    significance : float, default=0.05
        The largest p-value that allows a split, after correcting for the number of features.
    max_depth : int, optional
        The most splits between the root and a leaf.
    min_samples_split : int, default=20
        The fewest rows in a node that is split.
    min_samples_leaf : int, default=7
        The fewest rows in a leaf.

    Attributes
    ----------
    tree_ : Tree
        Arrays over the nodes, named as in scikit-learn's trees, and each split's ``statistic``
        and ``p_value``.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the squared error that the splits remove.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if `X` had them.

    Notes
    -----
    The test measures linear association, so it can miss a symmetric U shape. One-hot encode
    unordered codes such as the weekday. A missing value is left out of its feature's test, and
    goes to the side that fits the training rows better.

    References
    ----------
    Hothorn, Hornik and Zeileis (2006). Unbiased recursive partitioning: a conditional inference
    framework. Journal of Computational and Graphical Statistics 15(3).

    Examples
    --------
    >>> import pandas as pd
    >>> from skts import ConditionalInferenceTree
    >>> X = pd.DataFrame({"price": range(40)})
    >>> y = [10.0] * 25 + [4.0] * 15
    >>> print(ConditionalInferenceTree().fit(X, y).rules())
    price <= 24: 10 (n = 25)
    price > 24: 4 (n = 15)
    """

    _parameter_constraints: dict = {
        "significance": [Real(0, 1, closed="right")],
        "max_depth": [Integer(1), None],
        "min_samples_split": [Integer(2)],
        "min_samples_leaf": [Integer(1)],
    }

    def __init__(
        self,
        *,
        significance: float = 0.05,
        max_depth: int | None = None,
        min_samples_split: int = 20,
        min_samples_leaf: int = 7,
    ) -> None:
        self.significance = significance
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the tree.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numeric features. They may hold NaN.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            How many observations each row stands for, in the tests and in the least sizes.

        Returns
        -------
        self
        """
        check_params(self)
        X, y = validate_data(
            self, X, y, dtype=np.float64, order="C", ensure_all_finite="allow-nan", y_numeric=True
        )
        y = y.astype(np.float64)
        weights = _check_weights(sample_weight, len(y))
        splits: list[_Split] = []
        children = []
        means = []
        sizes = []
        # Nodes to grow: their rows, their depth, their parent, and which of its children they are.
        pending = [(np.flatnonzero(weights), 0, _LEAF, 0)]
        while pending:
            rows, depth, parent, side = pending.pop()
            node = len(splits)
            target = y[rows]
            weight = weights[rows]
            children.append([_LEAF, _LEAF])
            if parent != _LEAF:
                children[parent][side] = node
            sizes.append(weight.sum())
            means.append(weight @ target / sizes[-1])
            may_split = sizes[-1] >= self.min_samples_split and depth != self.max_depth
            split = _Split()
            if may_split and np.ptp(target) > 0:
                split = self._choose_split(X[rows], target - means[-1], weight)
            splits.append(split)
            if split.feature != _UNDEFINED:
                left = _goes_left(X[rows, split.feature], split.threshold, split.missing_go_to_left)
                pending += [(rows[~left], depth + 1, node, 1), (rows[left], depth + 1, node, 0)]

        def gather(name: str, dtype: type) -> np.ndarray:
            return np.array([getattr(split, name) for split in splits], dtype=dtype)

        children_left, children_right = np.array(children, dtype=np.intp).T.copy()
        self.tree_ = Tree(
            children_left=children_left,
            children_right=children_right,
            feature=gather("feature", np.intp),
            threshold=gather("threshold", float),
            missing_go_to_left=gather("missing_go_to_left", np.uint8),
            value=np.reshape(means, (-1, 1, 1)),
            weighted_n_node_samples=np.array(sizes),
            statistic=gather("statistic", float),
            p_value=gather("p_value", float),
        )
        gains = np.bincount(self.tree_.feature.clip(0), gather("gain", float), X.shape[1])
        self.feature_importances_ = gains / (gains.sum() or 1.0)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give the mean of the leaf that each row of `X` falls in."""
        leaves = self.apply(X)
        return self.tree_.value[leaves, 0, 0]

    def apply(self, X: Any) -> np.ndarray:
        """Give the number of the leaf that each row of `X` falls in."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        tree = self.tree_
        nodes = np.zeros(len(X), dtype=np.intp)
        rows = np.arange(len(X))
        while len(rows := rows[tree.children_left[nodes[rows]] != _LEAF]):
            at = nodes[rows]
            left = _goes_left(
                X[rows, tree.feature[at]], tree.threshold[at], tree.missing_go_to_left[at] == 1
            )
            nodes[rows] = np.where(left, tree.children_left[at], tree.children_right[at])
        return nodes

    def rules(self, *, feature_names: Any = None) -> str:
        """Write the tree as indented rules, with the mean and size of each leaf.

        Parameters
        ----------
        feature_names : sequence of str, optional
            By default the columns seen in `fit`, or else ``x0``, ``x1`` and so on.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        if feature_names is None:
            numbered = [f"x{column}" for column in range(self.n_features_in_)]
            feature_names = getattr(self, "feature_names_in_", numbered)
        names = list(feature_names)
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"feature_names has {len(names)} names, but the tree was fitted on "
                f"{self.n_features_in_} features."
            )
        tree = self.tree_
        lines = []
        pending = [(0, -1, "always")]
        while pending:
            node, depth, condition = pending.pop()
            line = "|   " * max(depth, 0) + condition
            if tree.children_left[node] == _LEAF:
                size = tree.weighted_n_node_samples[node]
                lines.append(f"{line}: {tree.value[node, 0, 0]:.6g} (n = {size:.10g})")
                continue
            if node:
                lines.append(line)
            name = names[tree.feature[node]]
            threshold = f"{tree.threshold[node]:.10g}"
            pending.append((tree.children_right[node], depth + 1, f"{name} > {threshold}"))
            pending.append((tree.children_left[node], depth + 1, f"{name} <= {threshold}"))
        return "\n".join(lines)

    def _choose_split(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> _Split:
        from scipy.special import chdtrc

        statistics = _independence_statistics(X, y, weights)
        n_tests = np.count_nonzero(~np.isnan(statistics))
        # Ranking by the statistic still works where every p-value underflows to zero.
        for feature in np.argsort(-statistics.round(9), kind="stable")[:n_tests]:
            # The correction for several tests is 1 - (1 - p) ** n_tests.
            alone = min(chdtrc(1, statistics[feature]), 1 - 1e-16)
            p_value = -np.expm1(n_tests * np.log1p(-alone))
            if p_value > self.significance:
                break
            if cut := _best_cut(X[:, feature], y, weights, self.min_samples_leaf):
                threshold, missing_left, gain = cut
                return _Split(feature, threshold, missing_left, statistics[feature], p_value, gain)
        return _Split()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows.")
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, and the weights cannot all be zero.")
    return weights


def _goes_left(x: np.ndarray, threshold: Any, missing_go_to_left: Any) -> np.ndarray:
    return (x <= threshold) | (np.isnan(x) & missing_go_to_left)


def _independence_statistics(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The permutation test's chi-squared for each column, ``(n - 1) r**2``; NaN if constant."""
    moments = np.stack([weights, weights * y, weights * y**2])
    missing = np.isnan(X)
    if missing.any():
        X = np.where(missing, 0.0, X - np.fmin.reduce(X, axis=0))
        n, y_sum, y_squares = moments @ ~missing
    else:
        X = X - X[0]  # Makes a constant column exactly zero.
        n, y_sum, y_squares = moments.sum(axis=1)
    x_sum, products = moments[:2] @ X
    with np.errstate(divide="ignore", invalid="ignore"):
        x_spread = weights @ X**2 - x_sum**2 / n
        y_spread = y_squares - y_sum**2 / n
        statistics = np.maximum(n - 1, 0) * (products - x_sum * y_sum / n) ** 2
        varies = (x_spread > 0) & (y_spread > 1e-12 * y_squares)
        return np.where(varies, statistics / (x_spread * y_spread), np.nan)


def _best_cut(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, least: int
) -> tuple[float, bool, float] | None:
    """The threshold and side for NaN that remove most of a centred `y`'s squared error."""
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    x = x[order]
    total = weights.sum()
    sizes = np.cumsum(weights[order])
    sums = np.cumsum((weights * y)[order])
    cuts = np.flatnonzero(x[:-1] < x[1:])
    left_sizes = sizes[cuts]
    left_sums = sums[cuts]
    any_missing = len(x) < len(y)
    if any_missing:
        # Each cut is tried twice: with the missing values on the right, and then on the left.
        left_sizes = np.concatenate([left_sizes, left_sizes + total - sizes[-1]])
        left_sums = np.concatenate([left_sums, left_sums - sums[-1]])
    allowed = np.flatnonzero((left_sizes >= least) & (total - left_sizes >= least))
    if not len(allowed):
        return None
    left_sizes = left_sizes[allowed]
    gains = left_sums[allowed] ** 2 * total / (left_sizes * (total - left_sizes))
    # The first of the cuts that are tied up to rounding.
    best = np.argmax(gains >= gains.max() * (1 - 1e-12))
    missing_left = allowed[best] >= len(cuts) if any_missing else 2 * left_sizes[best] >= total
    return float(x[cuts[allowed[best] % len(cuts)]]), bool(missing_left), float(gains[best])
