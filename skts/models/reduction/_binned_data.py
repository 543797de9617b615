"""Let LightGBM fits on the same table share its binned form, which takes a tenth of a fit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.models.reduction._booster_settings import setting

# Kept tables may have this many cells in all, which is 400 MB.
_MOST_CELLS = 50_000_000
# Enough for LightGBM to sample from.
_FEW_ROWS = 100
# These settings are known to have no say in the bins. Fits share them only if all others agree.
_BOOSTING_ONLY = frozenset(
    {
        "colsample_bytree",
        "learning_rate",
        "max_depth",
        "min_child_weight",
        "min_split_gain",
        "n_estimators",
        "num_leaves",
        "reg_alpha",
        "reg_lambda",
        "subsample",
        "subsample_freq",
    }
)


@dataclass(eq=False)
class _BinnedTable:
    table: pd.DataFrame
    settings: str
    dataset: Any


class _Store:
    """Datasets that no fit is using. A fit takes one out, since it sets the labels on it."""

    def __init__(self) -> None:
        self.n_users = 0
        self.lock = threading.Lock()
        self.entries: list[_BinnedTable] = []

    def take(self, table: pd.DataFrame, settings: str) -> _BinnedTable | None:
        with self.lock:
            for entry in self.entries:
                if entry.settings == settings and entry.table.equals(table):
                    self.entries.remove(entry)
                    return entry
        return None

    def put(self, entry: _BinnedTable) -> None:
        with self.lock:
            if self.n_users:
                self.entries.append(entry)
            while sum(kept.table.size for kept in self.entries) > _MOST_CELLS:
                del self.entries[0]


_STORE = _Store()


@contextmanager
def shared_training_data() -> Iterator[None]:
    """In this block, on any thread, LightGBM bins equal tables once. The models are the same."""
    with _STORE.lock:
        _STORE.n_users += 1
    try:
        yield
    finally:
        with _STORE.lock:
            _STORE.n_users -= 1
            if not _STORE.n_users:
                _STORE.entries.clear()


def can_share_bins(regressor: Any, table: Any) -> bool:
    """Whether `fit_on_shared_bins` stands for this regressor's `fit(table, y)` just now."""
    cls = type(regressor)
    is_plain = cls.__name__ == "LGBMRegressor" and cls.__module__ == "lightgbm.sklearn"
    return (
        _STORE.n_users > 0
        and is_plain
        and isinstance(table, pd.DataFrame)
        and table.size <= _MOST_CELLS
        and regressor.class_weight is None
        and not callable(setting(regressor, "objective"))
    )


def fit_on_shared_bins(regressor: Any, table: pd.DataFrame, y: np.ndarray) -> None:
    """Fit an LGBMRegressor through `lightgbm.train`, since its own `fit` takes no Dataset."""
    import lightgbm

    given = regressor.get_params()
    settings = repr({name: given[name] for name in given if name not in _BOOSTING_ONLY})
    params = _start_fit(regressor, table[:_FEW_ROWS])
    # LightGBM picks a layout for its histograms by timing one over all rows. On one thread both
    # give the same trees, and on 48 and 96 lags the one by rows was never the slower.
    if params.get("num_threads") == 1 and not params.get("force_col_wise"):
        params.setdefault("force_row_wise", True)
    entry = _STORE.take(table, settings)
    if entry is None:
        entry = _BinnedTable(table, settings, lightgbm.Dataset(table, y, params=params))
    entry.dataset.set_label(y)
    # The regressor has no public way to take other trees.
    regressor._Booster = lightgbm.train(params, entry.dataset)  # noqa: SLF001
    _STORE.put(entry)


def _start_fit(regressor: Any, rows: pd.DataFrame) -> dict[str, Any]:
    """Run one round of `fit` on a few rows, and return the parameters that it trains with.

    That sets all of the regressor's fitted attributes, as its release of LightGBM has them.
    """
    from lightgbm.callback import EarlyStopException

    params: dict[str, Any] = {}

    def note_params_and_stop(environment: Any) -> None:
        params.update(environment.params)
        raise EarlyStopException(-1, [])  # which leaves no best iteration

    regressor.fit(rows, np.ones(len(rows)), callbacks=[note_params_and_stop])
    return params
