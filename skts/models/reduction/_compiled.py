"""A fitted regressor in the kernel's form, and how to run it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from scipy import sparse

from skts.features._windows import Window, kernel_array, window_table
from skts.models.reduction._encoding import label_codes
from skts.models.reduction._flat_model import FlatModel, splits_by_tree
from skts.models.reduction._trace import Traced, scaling_array

# Below this many predictions, starting threads costs more than they save.
_FEWEST_FOR_THREADS = 20_000
# The kernel that works in blocks was the faster one for trees of up to 64 leaves, once most lanes
# of a block were in use. A smaller job than this is over in no time, and is spared compiling it.
_MOST_NODES_IN_BLOCKS = 128
_FEWEST_LANES_IN_BLOCKS = 200
_FEWEST_IN_BLOCKS = 500_000  # predictions times trees


@dataclass
class Compiled:
    """A flat model, and where each of its columns comes from.

    A column either holds a window of the target, which the kernel computes as it goes, or is
    *known* beforehand, like a covariate. `columns` has None for the known ones.
    """

    model: FlatModel
    columns: list[Traced | None]
    categories: dict[int, pd.Index]  # the labels of the categorical columns, by position

    def with_coefficients(self, coefficients: np.ndarray, intercept: float) -> "Compiled":
        """The same linear model on the same columns, with other coefficients."""
        other = copy.copy(self)  # which keeps what was worked out about the columns
        other.model = self.model._replace(
            coefficients=np.array(coefficients, float), intercept=float(intercept)
        )
        return other

    def known_part(self, prepared: Any) -> np.ndarray:
        """The known columns as numbers, from a table of just those or of all columns."""
        known_columns = self._known_columns.tolist()
        has_all = prepared.shape[1] == len(self.columns)
        wanted = known_columns if has_all else list(range(len(known_columns)))
        if not isinstance(prepared, pd.DataFrame):
            dense = prepared.toarray() if sparse.issparse(prepared) else np.asarray(prepared)
            return np.ascontiguousarray(dense[:, wanted], float)
        known = np.empty((len(prepared), len(wanted)))
        if not self.categories:
            known[:] = prepared.iloc[:, wanted].to_numpy(float, na_value=np.nan)
            return known
        for position, number in enumerate(known_columns):
            column = prepared.iloc[:, wanted[position]]
            if number in self.categories:
                codes = label_codes(column, self.categories[number])
                known[:, position] = np.where(codes < 0, np.nan, codes)
            else:
                known[:, position] = column.to_numpy(float, na_value=np.nan)
        return known

    def recurse(
        self,
        windows: Sequence[Window],
        past: np.ndarray,
        known: np.ndarray,
        offsets: np.ndarray,
        paths: np.ndarray,
        floor: float,
        n_jobs: int | None = None,
    ) -> None:
        """Turn the shocks in `paths` into simulated values; see the kernel for the layout."""
        self._run(self._table(windows), past, known, offsets, paths, floor, n_jobs)

    def predict(
        self, known: np.ndarray, lagged: np.ndarray, n_jobs: int | None = None
    ) -> np.ndarray:
        """Predict rows whose windows are already computed, one column of `lagged` for each."""
        predictions = np.zeros((1, len(known)))
        offsets = np.arange(len(known) + 1)
        self._run(self._as_lags, lagged[:, ::-1], known, offsets, predictions, -np.inf, n_jobs)
        return predictions[0]

    @cached_property
    def _as_lags(self) -> np.ndarray:
        """Computed windows enter the kernel as the past of a series: window i as lag i + 1."""
        count = 1 + max((column.window for column in self.columns if column), default=0)
        return self._table([Window(i + 1) for i in range(count)])

    @cached_property
    def _known_columns(self) -> np.ndarray:
        return np.flatnonzero([column is None for column in self.columns]).astype(np.uint32)

    @cached_property
    def _scalings(self) -> np.ndarray:
        return scaling_array([column for column in self.columns if column])

    def _table(self, windows: Sequence[Window]) -> np.ndarray:
        traced = {i: column for i, column in enumerate(self.columns) if column}
        return window_table([windows[column.window] for column in traced.values()], list(traced))

    @cached_property
    def _splits_by_tree(self) -> tuple[np.ndarray, np.ndarray]:
        return splits_by_tree(self.model)

    def _kernel(self, n_lanes: int, n_predictions: int) -> Callable[..., None]:
        """The faster of the two kernels for this job. They give the same values."""
        n_trees = len(self.model.tree_order)
        has_small_trees = len(self.model.nodes) <= _MOST_NODES_IN_BLOCKS * n_trees
        work = n_predictions * max(n_trees, 1)
        is_large = n_lanes >= _FEWEST_LANES_IN_BLOCKS and work >= _FEWEST_IN_BLOCKS
        if is_large and has_small_trees and not len(self.model.category_bits):
            from skts.models.reduction._batch_kernel import recurse_in_blocks

            return lambda *arguments: recurse_in_blocks(*arguments, *self._splits_by_tree)
        from skts.models.reduction._recursion_kernel import recurse

        return recurse

    def _run(
        self,
        table: np.ndarray,
        past: np.ndarray,
        known: np.ndarray,
        offsets: np.ndarray,
        paths: np.ndarray,
        floor: float,
        n_jobs: int | None,
    ) -> None:
        recurse = self._kernel(len(past) * len(paths), paths.size)

        def run(past: np.ndarray, offsets: np.ndarray, paths: np.ndarray) -> None:
            columns = self._known_columns
            recurse(self.model, table, self._scalings, past, known, columns, offsets, paths, floor)

        past = kernel_array(past, float)
        offsets = kernel_array(offsets, np.int64)
        n_threads = effective_n_jobs(n_jobs) if paths.size >= _FEWEST_FOR_THREADS else 1
        if n_threads == 1:
            run(past, offsets, paths)
            return
        # Threads divide the series among them, or the paths if there are too few series.
        if len(past) >= n_threads:
            cuts = np.linspace(0, len(past), n_threads + 1).astype(int)
            jobs = [(past[a:b], offsets[a : b + 1], paths) for a, b in pairwise(cuts)]
        else:
            jobs = [(past, offsets, part) for part in np.array_split(paths, n_threads)]
        Parallel(n_threads, require="sharedmem")(delayed(run)(*job) for job in jobs)
