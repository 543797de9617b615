"""What a fitted estimator knows about its covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from skts.core._errors import first_few
from skts.core._recipes import Recipe, learn_recipes
from skts.core._rows import Rows

# In the `attrs` of a part of a panel: for each column, whether it is static in the whole panel.
STATIC_IN_WHOLE = "skts_static_columns"


@dataclass
class Covariates:
    """Names and dtypes, and the columns that can be supplied when they are not given."""

    template: pd.DataFrame  # no rows
    static: pd.DataFrame  # a row per series: columns that vary between series but not within
    recipes: list[Recipe]

    @classmethod
    def learn(cls, rows: Rows, with_recipes: bool = True) -> "Covariates":
        frame = rows.covariates
        static = pd.DataFrame()
        verdicts = rows.frame.attrs.get(STATIC_IN_WHOLE, {})
        if rows.keys is not None and (len(rows.keys) > 1 or verdicts) and frame.shape[1]:
            codes = rows.row_series()
            static = _one_row_each(frame, codes, len(rows.keys))
            static = static[
                [
                    name
                    for name in frame
                    if verdicts.get(name, static[name].nunique(dropna=False) > 1)
                    and _follows(frame[name], static[name], codes)
                ]
            ]
        return cls(frame.iloc[:0].copy(), static, learn_recipes(rows) if with_recipes else [])

    @classmethod
    def none(cls) -> "Covariates":
        return cls(pd.DataFrame(), pd.DataFrame(), [])

    @property
    def names(self) -> list[str]:
        return list(self.template.columns)

    @property
    def required(self) -> list[str]:
        """The columns that only the user can supply."""
        known = {*self.static, *(name for recipe in self.recipes for name in recipe.columns)}
        return [name for name in self.names if name not in known]

    def never_supplying(self, names: Sequence[str]) -> "Covariates":
        """The same covariates, of which these are no longer taken for static."""
        if not any(name in self.static for name in names):
            return self
        return replace(self, static=self.static.drop(columns=list(names), errors="ignore"))

    def of_series(self, ids: np.ndarray) -> "Covariates":
        """The covariates of a panel that has only these series."""
        if self.static.shape[1] == 0:
            return self
        return replace(self, static=self.static.take(ids).reset_index(drop=True))

    def select(self, rows: Rows, owner: str) -> pd.DataFrame:
        """Those of the fitted columns that `rows` has: by name, or by position for arrays."""
        frame = rows.covariates
        names = self.names
        from_array = names == [f"x{i}" for i in range(len(names))]
        positional = not rows.named or (from_array and frame.columns.intersection(names).empty)
        if names and positional and frame.shape[1] and not set(names) <= set(frame.columns):
            if frame.shape[1] != len(names):
                raise ValueError(
                    f"X has {frame.shape[1]} features, but {owner} is expecting {len(names)} "
                    "features as input."
                )
            frame = frame.set_axis(names, axis=1)
        present = [name for name in names if name in frame]
        frame = frame if present == list(frame.columns) else frame[present]
        for name, dtype in frame.dtypes.items():
            if is_numeric_dtype(self.template[name].dtype) and not is_numeric_dtype(dtype):
                frame = frame.assign(**{name: _as_numbers(frame[name])})
        return frame

    def extend(self, frame: pd.DataFrame, ids: np.ndarray, n_series: int) -> "Covariates":
        """New series bring their static values; a column that moves is static no more."""
        if self.static.shape[1] == 0:
            return self
        n_known = len(self.static)
        static = {}
        for name, values in self.static.items():
            if name in frame:
                added = _one_row_each(frame[[name]], ids, n_series)[name].iloc[n_known:]
                values = concat_rows([values.to_frame(), added.to_frame()])[name]
                if _follows(frame[name], values, ids):
                    static[name] = values
            elif n_series == n_known:
                static[name] = values
        return replace(self, static=pd.DataFrame(static))

    def arrange(
        self,
        frame: pd.DataFrame,
        source: np.ndarray,
        ids: np.ndarray,
        times: Callable[[np.ndarray], pd.Index],
    ) -> pd.DataFrame:
        """Put row `source[i]` of `frame` in row i, and supply what can be where that is -1.

        `ids` are the series of the result's rows, and `times` gives the times of some of them.
        """
        names = self.names
        if not names:
            return pd.DataFrame(index=pd.RangeIndex(len(source)))
        absent = source < 0
        if not absent.any() and frame.shape[1] == len(names):
            return self.restore_dtypes(frame.take(source).reset_index(drop=True))
        if not absent.all() and frame.shape[1] == len(names):
            # Only the gaps need supplying, and a long history has few.
            gaps = np.flatnonzero(absent)
            filling = self.arrange(frame[:0], source[gaps], ids[gaps], lambda i: times(gaps[i]))
            source = np.where(absent, len(frame) + np.cumsum(absent) - 1, source)
            return self.arrange(concat_rows([frame, filling]), source, ids, times)
        flags = {name: float for name, dtype in frame.dtypes.items() if is_bool_dtype(dtype)}
        result = frame.astype(flags).reindex(index=source, columns=names).reset_index(drop=True)

        def supply(name: str, values: pd.Series, where: np.ndarray) -> None:
            parts = [result.loc[~where, [name]], values.to_frame(name)]
            order = np.argsort(np.argsort(where, kind="stable"), kind="stable")
            result[name] = concat_rows(parts)[name].take(order).array

        for recipe in self.recipes:
            where = absent if set(recipe.columns) <= set(frame) else np.ones_like(absent)
            if where.any():
                for name, values in recipe.compute(times(np.flatnonzero(where))).items():
                    supply(name, values, where)
        for name, values in self.static.items():
            where = absent if name in frame else np.ones_like(absent)
            supply(name, values.take(ids[where]), where)
        return self.restore_dtypes(result)

    def restore_dtypes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give columns the dtypes they had at fit, where that changes no value."""
        restored = {}
        for (name, dtype), wanted in zip(frame.dtypes.items(), self.template.dtypes, strict=True):
            if dtype == wanted:
                continue
            column = frame[name]
            if isinstance(wanted, pd.CategoricalDtype):
                unseen = pd.Index(column.dropna().unique().tolist()).difference(wanted.categories)
                categories = [*wanted.categories, *unseen] if len(unseen) else wanted.categories
                restored[name] = pd.Categorical(column.astype(object), categories, wanted.ordered)
            elif wanted.kind in "iub" and column.notna().all():
                if (column.astype(float) % 1 == 0).all() and (
                    (cast := column.astype(wanted)) == column
                ).all():
                    restored[name] = cast
            elif wanted.kind == "f" and dtype.kind in "iub":
                restored[name] = column.astype(wanted)
        return frame.assign(**restored) if restored else frame


def as_names(parameter: Any) -> list[str]:
    """A parameter that holds no column name, one, or several, as a list."""
    if parameter is None:
        return []
    return [parameter] if isinstance(parameter, str) else [str(name) for name in parameter]


def emptied(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A frame with NaN throughout these columns. Text and categories keep their dtype."""
    columns = {}
    for name in names:
        dtype = frame[name].dtype
        dtype = np.float64 if is_numeric_dtype(dtype) else dtype
        columns[name] = pd.Series(np.nan, index=frame.index, dtype=dtype)
    return frame.assign(**columns)


def differing_rows(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    """The rows, by position, in which any column differs. NaN equals NaN."""
    differs = np.zeros(len(first), dtype=bool)
    for name, column in first.items():
        differs |= ~_same_values(column, second[name])
    return differs


def concat_rows(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack frames on a new RangeIndex, keeping categories categorical and flags numeric."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    for name in frames[0]:
        columns = [frame[name] for frame in frames]
        if all(column.dtype == columns[0].dtype for column in columns):
            continue
        if all(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
            levels = dict.fromkeys(level for c in columns for level in c.cat.categories)
            frames = [f.assign(**{name: f[name].cat.set_categories(list(levels))}) for f in frames]
        elif any(is_bool_dtype(column.dtype) for column in columns):
            frames = [frame.astype({name: float}) for frame in frames]
    return pd.concat(frames, ignore_index=True)


def unusable_cells(frame: pd.DataFrame) -> np.ndarray:
    """Where a value is missing or infinite."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return ~np.isfinite(frame.to_numpy(np.float64))
    unusable = frame.isna().to_numpy(copy=True)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            unusable[:, position] = ~np.isfinite(column.to_numpy(np.float64, na_value=np.nan))
        elif column.dtype == object:
            unusable[:, position] |= column.isin([np.inf, -np.inf]).to_numpy()
    return unusable


def changed_columns(given: pd.DataFrame, seen: pd.DataFrame) -> list[str]:
    """The columns of `given` in which a value contradicts the one in the same row of `seen`."""
    changed = []
    for name, column in given.items():
        both = column.notna().to_numpy() & seen[name].notna().to_numpy()
        new = column[both]
        old = seen[name][both]
        if is_numeric_dtype(new.dtype) and is_numeric_dtype(old.dtype):
            same = np.isclose(new.to_numpy(np.float64), old.to_numpy(np.float64))
        else:
            same = new.to_numpy(object) == old.to_numpy(object)
        changed += [] if same.all() else [name]
    return changed


def _as_numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    text = column[numbers.isna() & column.notna()]
    if len(text):
        raise ValueError(
            f"Covariate {column.name!r} held numbers in training but now has "
            f"{first_few(map(repr, text))}. Convert it to numbers."
        )
    return numbers


def _one_row_each(frame: pd.DataFrame, codes: np.ndarray, n_series: int) -> pd.DataFrame:
    example = np.zeros(n_series, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    return frame.take(example).reset_index(drop=True)


def _follows(column: pd.Series, per_series: pd.Series, codes: np.ndarray) -> bool:
    """Whether every row holds its series' value. Most columns fail on the first rows."""
    for stop in (1000, len(codes)):
        if not _same_values(column.iloc[:stop], per_series.take(codes[:stop])).all():
            return False
    return True


def _same_values(first: pd.Series, second: pd.Series) -> np.ndarray:
    """Compare by position. NaN equals NaN."""
    if first.dtype != second.dtype:
        first = first.astype(object)
        second = second.astype(object)
    first_is_empty = first.isna().to_numpy()
    second_is_empty = second.isna().to_numpy()
    both = ~first_is_empty & ~second_is_empty
    if both.all():
        return np.asarray(first.array == second.array, dtype=bool)
    same = first_is_empty & second_is_empty
    same[both] = np.asarray(first.array[both] == second.array[both], dtype=bool)
    return same
