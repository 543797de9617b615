"""How a forecaster gets date features for steps that no row was given for.

A date transformer notes itself in the `attrs` of the frame it returns. A forecaster behind it in
a Pipeline can then compute the same columns for gaps and skipped steps.
"""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skts.core._rows import Rows

_KEY = "skts_date_features"
_CHECKED_ROWS = 2000


class _Note(str):
    """Text to pandas, which copies and serialises `attrs`; the transformers ride along."""

    transformers: tuple[Any, ...] = ()

    def __deepcopy__(self, memo: dict) -> Self:
        return self


@dataclass
class Recipe:
    """A fitted date transformer, and which of its columns reach the forecaster unchanged."""

    transformer: Any
    columns: list[str]

    def compute(self, times: pd.Index) -> pd.DataFrame:
        return date_columns(self.transformer, times)[self.columns]


def date_columns(transformer: Any, times: pd.Index) -> pd.DataFrame:
    """The columns of a fitted date transformer at any times, which have its training type."""
    return transformer._date_features(times)  # noqa: SLF001


def noted(frame: pd.DataFrame) -> tuple[Any, ...]:
    return getattr(frame.attrs.get(_KEY), "transformers", ())


def note(frame: pd.DataFrame, transformers: tuple[Any, ...]) -> None:
    if transformers:
        text = _Note(", ".join(type(transformer).__name__ for transformer in transformers))
        text.transformers = transformers
        frame.attrs = {**frame.attrs, _KEY: text}


def learn_recipes(rows: Rows) -> list[Recipe]:
    """Keep the noted columns that still equal what their transformer computes."""
    if rows.times is None or rows.time_codes is None or not noted(rows.frame):
        return []
    spread = np.random.default_rng(0).integers(len(rows), size=_CHECKED_ROWS)
    sample = np.arange(len(rows)) if len(rows) <= _CHECKED_ROWS else spread
    times = rows.times.take(rows.time_codes[sample])
    given = rows.covariates.take(sample)
    recipes = []
    for transformer in noted(rows.frame):
        columns = [
            name
            for name, column in date_columns(transformer, times).items()
            if name in given and np.array_equal(column.to_numpy(), given[name].to_numpy())
        ]
        if columns:
            recipes.append(Recipe(copy.copy(transformer), columns))
    return recipes
