"""Fit the Ridge regressions of all steps ahead from one product of their common columns.

Each step solves (X'X + alpha I) w = X'y on centred columns, as scikit-learn's Cholesky solver does.
The lags count from the origin, so they are the same for every step, and their block of X'X, which
is most of the work, is computed once. Only the target and the known columns move with the step.
"""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from skts.models.reduction._encoding import learn_encoding
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._learner import Learner
from skts.models.reduction._schedule import Task

# The moving columns of several steps are multiplied at once, up to this many cells, or 32 MB.
_CELLS_PER_PRODUCT = 4_000_000


def fit_ridge_steps(
    source: ExampleSource, first: Learner, tasks: list[Task]
) -> list[Learner] | None:
    """The learners of `tasks`, given the fitted `first` step; None if each needs its own fit."""
    if not _is_plain_ridge(source, first) or any(task.unseen for task in tasks):
        return None
    assert first.encoding is not None
    labels = learn_encoding(source.known, first.regressor).labels
    if any(not labels[name].equals(seen) for name, seen in first.encoding.labels.items()):
        return None
    known = first.encoding.apply(source.known)
    names = pd.Index(first.regressor.feature_names_in_)
    common_names = [name for name in source.design.columns if name not in source.known]
    if not common_names or sorted([*common_names, *known.columns]) != sorted(names):
        return None
    order = pd.Index([*common_names, *known.columns]).get_indexer(names)
    system = _NormalEquations(source, common_names, known.to_numpy(np.float64, na_value=np.nan))

    learners = []
    batch = max(_CELLS_PER_PRODUCT // (len(system.origins) * (known.shape[1] + 1)), 1)
    for start in range(0, len(tasks), batch):
        steps = [(task.ahead, source.rows(task, first)) for task in tasks[start : start + batch]]
        try:
            solutions = system.solve(steps, first.regressor.alpha)
        except LinAlgError:  # scikit-learn has another solver for that
            return None
        for coefficients, intercept, spreads in solutions:
            regressor = copy.copy(first.regressor)
            regressor.coef_ = coefficients[order]
            regressor.intercept_ = intercept
            learners.append(replace(first, regressor=regressor, spreads=spreads[order]))
    return learners


def _is_plain_ridge(source: ExampleSource, learner: Learner) -> bool:
    from sklearn.linear_model import Ridge

    regressor = learner.regressor
    return (
        type(regressor) is Ridge
        and regressor.solver_ == "cholesky"
        and regressor.fit_intercept
        and np.ndim(regressor.alpha) == 0
        and regressor.alpha > 0
        and learner.encoding is not None
        and source.panel.weight is None
    )


class _NormalEquations:
    def __init__(self, source: ExampleSource, common_names: list[str], known: np.ndarray) -> None:
        self.origins = source.origins()
        self._source = source
        self._known = known
        common = source.common_table(self.origins)[common_names].to_numpy(np.float64)
        self._means = common.mean(axis=0)
        self._common = common - self._means
        self._product = self._common.T @ self._common

    def solve(
        self, steps: list[tuple[int, np.ndarray]], alpha: float
    ) -> list[tuple[np.ndarray, float, np.ndarray]]:
        """The coefficients, intercept and columns' spreads of each step ahead, from its rows."""
        # For each step, its known columns and its target, centred; zero at origins that it lacks.
        moving = np.zeros((len(steps), self._known.shape[1] + 1, len(self.origins)))
        means = np.empty(moving.shape[:2])
        is_used = np.ones((len(steps), len(self.origins)), bool)
        for i, (ahead, rows) in enumerate(steps):
            if len(rows) < len(self.origins):
                is_used[i] = np.isin(self.origins, rows - ahead, kind="table")
            known = self._known[self._source.in_known(rows)]
            columns = np.vstack([known.T, self._source.panel.y[rows]])
            means[i] = columns.mean(axis=1)
            moving[i][:, is_used[i]] = columns - means[i, :, None]
        crossed = moving.reshape(-1, len(self.origins)) @ self._common
        crossed = crossed.reshape(*means.shape, -1)
        parts = zip(moving, means, crossed, is_used, strict=True)
        return [self._solve_step(*step, alpha) for step in parts]

    def _solve_step(
        self,
        moving: np.ndarray,
        moving_means: np.ndarray,
        crossed: np.ndarray,
        is_used: np.ndarray,
        alpha: float,
    ) -> tuple[np.ndarray, float, np.ndarray]:
        # Take the unused origins out of the common block, and centre it on the others.
        unused = self._common[~is_used]
        n_rows = np.count_nonzero(is_used)
        shift = -unused.sum(axis=0) / n_rows
        common = self._product - unused.T @ unused - n_rows * np.outer(shift, shift)
        # The last row and column belong to the target.
        product = np.block([[common, crossed.T], [crossed, moving @ moving.T]])
        gram = product[:-1, :-1]
        coefficients = cho_solve(cho_factor(gram + alpha * np.eye(len(gram))), product[:-1, -1])
        means = np.concatenate([self._means + shift, moving_means[:-1]])
        spreads = np.sqrt(np.maximum(gram.diagonal(), 0) / n_rows)
        return coefficients, moving_means[-1] - means @ coefficients, spreads
