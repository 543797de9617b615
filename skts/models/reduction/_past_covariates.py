"""Covariates that are known up to the cutoff only, and the lags through which they are read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._errors import first_few, warn_fallback
from skts.core._panel import Panel
from skts.core._rounding import is_constant
from skts.features._window_features import covariate_values
from skts.features._windows import Window, compute_window, filled, reach
from skts.models.reduction._encoding import label_codes

# A week of daily data. These lags are read even if the target has fewer, to find a short lead.
_RECENT_LAGS = 7
# Each of the first 28 steps, four weeks of daily data, may get a regressor of its own. After that
# one regressor serves a range of steps twice as long as the last, which bounds the cost of a fit.
_SINGLE_STEPS = 28
# A text column is read as a flag for each of its most frequent labels.
_MOST_LABELS = 12


@dataclass
class PastCovariates:
    """The past covariates of a forecaster, as windows over series of numbers.

    Such a series is a *source*: a numeric column, or the flag of one label of a text column.
    """

    names: list[str]
    windows: list[Window]
    flags: dict[str, tuple[str, pd.Index]]  # for a flag, its column and its one label
    means: dict[str, float]  # of each source in training
    constants: list[str]  # the sources that never varied, and are read as their mean

    @classmethod
    def none(cls) -> "PastCovariates":
        return cls([], [], {}, {}, [])

    @classmethod
    def learn(
        cls,
        history: Panel,
        names: list[str],
        asked: Sequence[Window],
        target_lags: Sequence[int],
        finds_constants: bool,
    ) -> "PastCovariates":
        """A column gets the windows `asked` for it, or else the target's lags and recent ones."""
        past = cls(names, [], {}, {}, [])
        if not names:
            return past
        typical_length = int(np.median(history.lengths))
        n_recent = min(_RECENT_LAGS, max(typical_length // 3, 1))
        default_lags = sorted({*target_lags, *range(1, n_recent + 1)})
        for name in names:
            own = [window for window in asked if window.source == name]
            if any(window.lag == 0 for window in own):
                raise ValueError(
                    f"{name!r} is a past covariate, so a window cannot hold the value of the very "
                    "row that is predicted. Use lag=1 or more."
                )
            flags = {} if own else _label_flags(name, history.X[name])
            sources = [] if own else list(flags) or [name]
            past.flags |= flags
            past.windows += own
            past.windows += [Window(lag, source=s) for s in sources for lag in default_lags]
        for source in dict.fromkeys(str(window.source) for window in past.windows):
            values = past.read(history, source)
            values = values[~np.isnan(values)]
            past.means[source] = float(values.mean()) if len(values) else 0.0
            if finds_constants and (not len(values) or is_constant(values)):
                past.constants.append(source)
        return past

    @property
    def columns(self) -> list[str]:
        return [window.name for window in self.windows]

    @property
    def reach(self) -> int:
        return reach(self.windows)

    def unseen_steps(self) -> list[int]:
        """For a recursive `Schedule`: the last step that each lag can inform, and then none."""
        lags = sorted({window.lag for window in self.windows})
        if not lags:
            return [0]
        kept = lags[:1]
        for lag in lags[1:]:
            if lag <= _SINGLE_STEPS or lag >= 2 * kept[-1] or lag == lags[-1]:
                kept.append(lag)
        return [*(lag - 1 for lag in kept), lags[-1]]

    def values(self, history: Panel) -> dict[str, np.ndarray]:
        """Each source, with gaps filled from its past, and with its mean before its first value."""
        return {
            source: np.nan_to_num(filled(history, self.read(history, source)), nan=mean)
            for source, mean in self.means.items()
        }

    def table(
        self,
        values: dict[str, np.ndarray],
        offsets: np.ndarray,
        origins: np.ndarray,
        unseen: np.ndarray | int,
    ) -> pd.DataFrame:
        """The windows that end before `origins`, which are rows of the history or just after it.

        A window that reaches into the `unseen` steps before its origin is hidden. It holds a
        constant, in training and in a forecast alike, so that it has no effect and yet every
        regressor gets the same columns.
        """
        block = np.empty((len(self.windows), len(origins)))
        for window, column in zip(self.windows, block, strict=True):
            source = str(window.source)
            is_known = np.broadcast_to(window.lag > unseen, len(origins))
            known = np.empty(np.count_nonzero(is_known))
            compute_window(window, values[source], offsets, origins[is_known], known)
            column[is_known] = known
            column[~is_known] = self.means[source]
        return pd.DataFrame(block.T, columns=self.columns, copy=False)

    def report_empty_cells(self, panel: Panel) -> None:
        """Warn of the columns that lack a value in a row that was given."""
        if empty := [name for name in self.names if panel.X[name][panel.given].isna().any()]:
            warn_fallback(
                f"Past covariates have empty cells: {first_few(map(repr, empty), limit=8)}. As "
                "lags they are filled from their own past, or with their mean where they have none."
            )

    def read(self, history: Panel, source: str) -> np.ndarray:
        """The values of a source; NaN where it has none."""
        if source in self.constants:
            return np.full(len(history), self.means[source])
        if source not in self.flags:
            return covariate_values(history.X, source, "A lag of a past covariate")
        name, label = self.flags[source]
        column = history.X[name]
        return np.where(column.isna(), np.nan, label_codes(column, label) == 0)


def _label_flags(name: str, column: pd.Series) -> dict[str, tuple[str, pd.Index]]:
    """The sources that stand for a text column; none for a numeric one."""
    if is_numeric_dtype(column.dtype):
        return {}
    if column.dtype.kind in "mM":
        raise ValueError(
            f"Past covariate {name!r} holds dates or durations. Turn it into a number, such "
            "as days, or drop it."
        )
    counts = column.astype(object).value_counts()
    if counts.empty:
        return {name: (name, counts.index)}
    if len(counts) > _MOST_LABELS:
        warn_fallback(
            f"Past covariate {name!r} has {len(counts):,} labels. The {_MOST_LABELS} most "
            "frequent get a column each, and the others count as one."
        )
    labels = counts.index[:_MOST_LABELS]
    return {f"{name}_{label}": (name, labels[[i]]) for i, label in enumerate(labels)}
