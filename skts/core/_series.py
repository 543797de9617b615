"""One series, as the hooks of a local forecaster receive it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._errors import first_few
from skts.core._panel import Panel, read_only, unshared


@dataclass
class SeriesData:
    """The history or the future of one series, with a row for every step. It is read-only.

    Attributes
    ----------
    y : ndarray
        The target, after any target transformers. A history starts with a value. In a future,
        every value is NaN.
    X : ndarray
        The covariates, rows by columns, as floats; NaN where unknown. Text is one-hot encoded
        without its first level.
    names : list of str
        The names of the columns of `X`.
    times : Index
        The time of each row.
    season_length : int
        The main season of the frequency, such as 7 for days; 1 if it has none.

    Notes
    -----
    `len` counts the rows. Only these members are public; the others, and the constructor, are
    skts's own and may change.
    """

    y: np.ndarray
    steps: np.ndarray
    axis: TimeAxis
    X: np.ndarray
    names: list[str]
    covariates: pd.DataFrame | None  # as given, for models with `_takes_frames`
    given: np.ndarray
    # In a panel, the labels of each text column over all series.
    panel_levels: dict[str, Any] = field(default_factory=dict)
    weight: np.ndarray | None = None
    is_filled: np.ndarray | None = None  # the rows of `y` that were gaps, if any were filled

    def __len__(self) -> int:
        return len(self.y)

    @property
    def times(self) -> pd.Index:
        return self.axis.to_times(self.steps)

    @property
    def season_length(self) -> int:
        return self.axis.season_length

    def between(self, start: int, stop: int) -> "SeriesData":
        """The rows from `start` up to `stop`."""
        rows = slice(start, stop)
        frame = self.covariates
        return replace(
            self,
            y=self.y[rows],
            steps=self.steps[rows],
            X=self.X[rows],
            covariates=None if frame is None else frame.iloc[rows].reset_index(drop=True),
            given=self.given[rows],
            weight=None if self.weight is None else self.weight[rows],
            is_filled=None if self.is_filled is None else self.is_filled[rows],
        )

    def read_only(self) -> "SeriesData":
        """The same data, through which nothing that the forecaster holds can be changed."""
        return replace(
            self,
            y=read_only(self.y),
            steps=read_only(self.steps),
            X=read_only(self.X),
            names=list(self.names),
            covariates=None if self.covariates is None else unshared(self.covariates),
            given=read_only(self.given),
            weight=None if self.weight is None else read_only(self.weight),
        )


def levels_of(column: pd.Series) -> list[Any]:
    """The labels that a text column holds, in order."""
    return pd.Categorical(column).remove_unused_categories().categories.tolist()


def encoded_names(name: str, levels: list[Any] | None) -> list[str]:
    """The columns that a covariate becomes; `levels` is None for a numeric one."""
    return [name] if levels is None else [f"{name}_{level}" for level in levels[1:]]


def design_matrix(
    panel: Panel, levels: dict[str, list[Any] | None]
) -> tuple[np.ndarray, list[str]]:
    """The covariates in `levels` as a float matrix, with the names of its columns."""
    columns = [np.empty((len(panel), 0))]
    names = []
    for name, known in levels.items():
        names += encoded_names(name, known)
        if known is None:
            columns.append(panel.X[name].to_numpy(np.float64, na_value=np.nan)[:, None])
        else:
            columns.append(_one_hot(panel, name, known))
    matrix = np.hstack(columns)
    if (infinite := np.isinf(matrix)).any():
        row, position = np.argwhere(infinite)[0]
        raise ValueError(
            f"Covariate {names[position]!r} is infinite at {panel.describe_row(row)}. "
            "Replace the value, or set it to NaN."
        )
    return matrix, names


def _one_hot(panel: Panel, name: str, known: list[Any]) -> np.ndarray:
    column = panel.X[name]
    codes = pd.Index(known, dtype=object).get_indexer(column.astype(object))
    if (unseen := (codes < 0) & column.notna().to_numpy()).any():
        raise ValueError(
            f"Covariate {name!r} is {column[unseen].iloc[0]!r} at "
            f"{panel.describe_row(int(unseen.argmax()))}, a category that training never "
            f"saw, so it has no effect to apply. Use one of: {first_few(known, limit=8)}."
        )
    flags = codes[:, None] == np.arange(1, len(known))
    return np.where(codes[:, None] < 0, np.nan, flags)
