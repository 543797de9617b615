"""A fitted regressor in the kernel's form, checked against the regressor's own ``predict``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from scipy import sparse

from skts.features._windows import STATISTICS, Window
from skts.models.reduction._encoding import label_codes
from skts.models.reduction._flat_model import FlatModel, NotCompilable
from skts.models.reduction._flatten import family, flatten
from skts.models.reduction._trace import Traced, trace

if TYPE_CHECKING:
    from skts.models.reduction._learner import Learner

_WINDOW = np.dtype(
    [
        ("lag", "i8"),
        ("size", "i8"),
        ("statistic", "i8"),
        ("alpha", "f8"),
        ("column", "u8"),
        ("shift", "f8"),
        ("scale", "f8"),
    ]
)
# Below this many predictions, starting threads costs more than they save.
_FEWEST_FOR_THREADS = 20_000


@dataclass
class Compiled:
    """``columns`` says of each column of the regressor which window it holds, if any."""

    model: FlatModel
    columns: list[Traced | None]
    categories: dict[int, pd.Index]

    def known_part(self, prepared: Any) -> np.ndarray:
        """The regressor's columns that are free of the target, from a table of those or of all."""
        free = self._free.tolist()
        wanted = free if prepared.shape[1] == len(self.columns) else list(range(len(free)))
        if not isinstance(prepared, pd.DataFrame):
            dense = prepared.toarray() if sparse.issparse(prepared) else np.asarray(prepared)
            return np.ascontiguousarray(dense[:, wanted], float)
        known = np.empty((len(prepared), len(wanted)))
        if not self.categories:
            known[:] = prepared.iloc[:, wanted].to_numpy(float, na_value=np.nan)
            return known
        for position, i in enumerate(free):
            column = prepared.iloc[:, wanted[position]]
            if i in self.categories:
                codes = label_codes(column, self.categories[i])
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
        n_jobs: int | None = None,
    ) -> None:
        """Turn the shocks in ``paths`` into simulated values; see the kernel for the layout."""
        self._run(self._table(windows), past, known, offsets, paths, n_jobs)

    def predict(
        self, known: np.ndarray, lagged: np.ndarray, n_jobs: int | None = None
    ) -> np.ndarray:
        """Predict rows whose windows are already computed, one column of ``lagged`` for each."""
        predictions, offsets = np.zeros((1, len(known))), np.arange(len(known) + 1)
        self._run(self._as_lags, lagged[:, ::-1], known, offsets, predictions, n_jobs)
        return predictions[0]

    @cached_property
    def _as_lags(self) -> np.ndarray:
        """Computed windows enter the kernel as the past of a series: window i as lag i + 1."""
        count = 1 + max((column.window for column in self.columns if column), default=0)
        return self._table([Window(i + 1) for i in range(count)])

    @cached_property
    def _free(self) -> np.ndarray:
        return np.flatnonzero([column is None for column in self.columns]).astype(np.uint32)

    def _table(self, windows: Sequence[Window]) -> np.ndarray:
        rows = []
        for i, column in enumerate(self.columns):
            if column is not None:
                window = windows[column.window]
                statistic = STATISTICS.index(window.statistic)
                rows.append((window.lag, window.size, statistic, window.alpha, i, *column[1:]))
        return np.array(rows, _WINDOW)

    def _run(
        self,
        table: np.ndarray,
        past: np.ndarray,
        known: np.ndarray,
        offsets: np.ndarray,
        paths: np.ndarray,
        n_jobs: int | None,
    ) -> None:
        from skts.models.reduction._recursion_kernel import recurse

        free = self._free
        past, offsets = (
            np.require(past, float, ["C", "W"]),
            np.require(offsets, np.int64, ["C", "W"]),
        )

        n_threads = effective_n_jobs(n_jobs) if paths.size >= _FEWEST_FOR_THREADS else 1
        if n_threads == 1:
            recurse(self.model, table, past, known, free, offsets, paths)
            return
        if len(past) >= n_threads:
            cuts = np.linspace(0, len(past), n_threads + 1).astype(int)
            shares = [(past[a:b], offsets[a : b + 1], paths) for a, b in pairwise(cuts)]
        else:
            shares = [(past, offsets, part) for part in np.array_split(paths, n_threads)]
        Parallel(n_threads, require="sharedmem")(
            delayed(recurse)(self.model, table, recent, known, free, bounds, part)
            for recent, bounds, part in shares
        )


def compile_learner(learner: "Learner") -> Compiled:
    """Compile, or raise NotCompilable with the reason."""
    name = type(learner.regressor).__name__
    if family(learner.regressor) is None:
        raise NotCompilable(f"{name} has no compiled form")
    if learner.deferred:
        raise NotCompilable("a lag step lies inside or behind a step that is not from skts")
    features, lagged = learner.probe, learner.probe[learner.lagged]
    prepared = learner.prepare(features)
    if sparse.issparse(prepared) and family(learner.regressor) == "xgboost":
        raise NotCompilable("XGBoost reads the zeros of a sparse matrix as missing values")

    # An encoding moves and renames text columns only, and leaves the names of lags in place.
    names = features.columns if learner.transformers else prepared.columns
    windows = {name: Traced(i) for i, name in enumerate(lagged.columns)}
    columns = [windows.get(name) for name in names]
    for transformer in learner.transformers:
        columns = trace(transformer, columns)
    categories = {
        i: dtype.categories
        for i, dtype in enumerate(getattr(prepared, "dtypes", ()))
        if isinstance(dtype, pd.CategoricalDtype)
    }
    try:
        compiled = Compiled(flatten(learner.regressor, categories), columns, categories)
        known = compiled.known_part(prepared)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        # A new release of a library may store its model differently.
        raise NotCompilable(f"this {name} could not be read ({error!r})") from error
    if compiled.model.n_features != len(columns):
        raise NotCompilable(f"the columns that reach {name} could not be followed")
    categorical = compiled.model.input_columns[len(compiled.model.missing_as) :]
    if any(columns[i] is not None for i in categorical):
        # Boosters round a fractional category towards zero, and the kernel does not.
        raise NotCompilable(f"{name} takes a lag as a category")

    expected = np.ravel(learner.regressor.predict(prepared))
    actual = compiled.predict(known, lagged.to_numpy())
    tolerance = 1e-5 if compiled.model.single_precision_sum else 1e-9
    if not np.allclose(actual, expected, tolerance, tolerance * np.median(np.abs(expected))):
        raise NotCompilable(
            f"the compiled model differed from {name}.predict by up to "
            f"{np.abs(actual - expected).max():.3g}"
        )
    return compiled
