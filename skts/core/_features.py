"""Base classes of the transformers that add columns."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skts.core._axis import TimeAxis
from skts.core._covariates import STATIC_IN_WHOLE, Covariates
from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._params import check_params
from skts.core._polars_labels import attach_labels
from skts.core._recipes import note, noted
from skts.core._rows import Rows, read_rows


def record_columns(estimator: Any, rows: Rows) -> None:
    """Set scikit-learn's `n_features_in_` and `feature_names_in_`."""
    estimator.n_features_in_ = len(rows.column_names)
    vars(estimator).pop("feature_names_in_", None)
    if rows.named:
        estimator.feature_names_in_ = np.array(rows.column_names, dtype=object)


def _keeping_labels(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `transform` or `fit_transform`, so that a polars result keeps the time of its rows."""

    @functools.wraps(method)
    def wrapped(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        result = method(self, X, *args, **kwargs)
        if _output_format(self) == "polars":
            rows = read_rows(X, args[0] if args else kwargs.get("y"))
            if rows.index is not None:
                labels = pd.DataFrame(index=rows.index)
                _carry_notes(rows.frame, labels, self)
                attach_labels(result, labels)
        return result

    return wrapped


def _output_format(transformer: Any) -> str:
    """What `set_output` or the global configuration asks for: "default", "pandas" or "polars"."""
    own = getattr(transformer, "_sklearn_output_config", {})
    return own.get("transform", get_config()["transform_output"])


def _carry_notes(source: pd.DataFrame, result: pd.DataFrame, transformer: Any) -> None:
    """Pass on to `result` what earlier steps noted about the columns of `source`."""
    if STATIC_IN_WHOLE in source.attrs:
        result.attrs[STATIC_IN_WHOLE] = source.attrs[STATIC_IN_WHOLE]
    own = (transformer,) if isinstance(transformer, DateFeatures) else ()
    note(result, noted(source) + own)


class FrameTransformer(TransformerMixin, BaseEstimator):
    """What every skts transformer shares: column bookkeeping, and the layout of its data."""

    _parameter_constraints: dict[str, list[Any]] = {}
    _allows_irregular_time = False
    # Columns that `transform` passes on as NaN if X lacks them. The forecaster behind names them.
    _optional_columns: tuple[str, ...] = ()
    # How many steps after a row it reads.
    _longest_lead = 0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)  # scikit-learn wraps the same methods for set_output
        for name in ("transform", "fit_transform"):
            if name in vars(cls):
                setattr(cls, name, _keeping_labels(vars(cls)[name]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_layout")

    def _learn_rows(self, X: Any, y: Any) -> tuple[Rows, np.ndarray, np.ndarray]:
        check_params(self)
        rows = read_rows(X, y)
        covariates = Covariates.learn(rows, with_recipes=False)
        self._layout, ids, steps = Layout.learn(rows, covariates, self._allows_irregular_time)
        self._passed_names = list(rows.frame.columns)
        self.__dict__.pop("_optional_columns", None)
        record_columns(self, rows)
        return rows, ids, steps

    def _read_new_rows(self, X: Any, y: Any = None) -> Rows:
        """Read rows, with the columns seen at fit, in that order."""
        check_is_fitted(self)
        rows = read_rows(X, y)
        frame = self._layout.covariates.select(rows, type(self).__name__)
        absent = [name for name in self._layout.covariates.names if name not in frame]
        # With y, the rows are observations, which need every column.
        if absent and y is None and set(absent) <= set(self._optional_columns):
            frame = frame.reindex(columns=self._layout.covariates.names)
        elif absent:
            first = "" if rows.times is None else f", from {first_few(rows.times[:1])} on"
            raise ValueError(
                f"Covariates are missing: {first_few(map(repr, absent), limit=8)}{first}. "
                "Give X the columns it had at fit. One in past_covariates may be all NaN."
            )
        if self._passed_names != list(rows.frame.columns):
            rows.frame = self._as_at_fit(rows, frame)
        rows.covariates = frame
        return rows

    def _as_at_fit(self, rows: Rows, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows' frame, with its time in a column or in the index, as it was at fit."""
        frame = covariates.set_axis(rows.frame.index)
        names = self._layout.covariates.names
        had_time_column = len(self._passed_names) > len(names)
        has_time_column = rows.frame.shape[1] > rows.covariates.shape[1]
        if rows.times is not None and had_time_column:
            (time_column,) = (name for name in self._passed_names if name not in names)
            frame = frame.assign(**{time_column: rows.row_times()})[self._passed_names]
        elif has_time_column and rows.keys is None:
            frame = frame.set_axis(rows.row_times())
        note(frame, noted(rows.frame))
        return frame

    def _input_names(self, input_features: Any) -> list[str]:
        """The names of the columns that pass through."""
        check_is_fitted(self)
        if input_features is None:
            return self._passed_names
        if hasattr(self, "feature_names_in_"):
            if list(input_features) != list(self.feature_names_in_):
                raise ValueError("input_features is not equal to feature_names_in_")
            return self._passed_names
        if len(input_features) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(input_features)}"
            )
        return list(input_features)


class FeatureTransformer(FrameTransformer):
    """A transformer that keeps the rows and the index, and adds named columns.

    A subclass supplies `_fit`, `_feature_names` and `_features`. One that remembers data also
    supplies `_update`.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the time axis and the columns to add.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates.
        y : Series or array, optional
            The target.
        """
        self._fit(*self._learn_rows(X, y))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, and add the columns to the training rows."""
        rows, ids, steps = self._learn_rows(X, y)
        self._fit(rows, ids, steps)
        return self._join(rows, self._features(rows, (ids, steps)))

    def transform(self, X: Any) -> pd.DataFrame:
        """Add the columns. Rows without time are the steps that follow the training data."""
        rows = self._read_new_rows(X)
        return self._join(rows, self._features(rows, None))

    def update(self, X: Any, y: Any = None) -> Self:
        """Take in new observations, and move the cutoff."""
        self._take_in(self._read_new_rows(X, y))
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that `transform` returns."""
        kept = [name for name in self._input_names(input_features) if name not in self._dropped()]
        return np.array([*kept, *self._feature_names()], dtype=object)

    def _update_transform(self, X: Any, y: Any) -> pd.DataFrame:
        """`update` is to this as `fit` is to `fit_transform`."""
        rows = self._read_new_rows(X, y)
        return self._join(rows, self._features(rows, self._take_in(rows)))

    def _with_last_rows(self, X: Any, y: Any) -> tuple[Any, Any]:
        """New observations, behind the earlier rows whose columns they complete."""
        return X, y

    def _take_in(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        layout, ids, steps = self._layout.extend(rows, type(self).__name__)
        self._update(layout, rows, ids, steps)
        self._layout = layout
        return ids, steps

    def _join(self, rows: Rows, added: pd.DataFrame) -> pd.DataFrame:
        kept = rows.frame.drop(columns=self._dropped()) if self._dropped() else rows.frame
        if clash := [name for name in added if name in kept]:
            raise ValueError(
                f"{type(self).__name__} adds columns that X already has: "
                f"{first_few(map(repr, clash))}. Rename or drop them, or remove the repeated step."
            )
        result = added
        if kept.shape[1]:
            result = pd.concat([kept.reset_index(drop=True), added.reset_index(drop=True)], axis=1)
        result = result.set_axis(kept.index)
        _carry_notes(rows.frame, result, self)
        return result

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        """Learn from the training rows; `self._layout` is already set."""
        raise NotImplementedError

    def _feature_names(self) -> list[str]:
        raise NotImplementedError

    def _features(self, rows: Rows, known: tuple[np.ndarray, np.ndarray] | None) -> pd.DataFrame:
        """The added columns. `known` is the ids and steps of rows that were just taken in."""
        raise NotImplementedError

    def _update(self, layout: Layout, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        """Remember new rows; `layout` is about to replace `self._layout`."""

    def _dropped(self) -> list[str]:
        """Input columns that do not pass through."""
        return []


class DateFeatures(FeatureTransformer):
    """A transformer whose columns depend on the time alone.

    A subclass supplies `_fit`, `_feature_names` and `_date_features`.
    """

    _allows_irregular_time = True
    # False for columns that can be computed from integer steps too.
    _needs_dates = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = not self._needs_dates
        return tags

    def _learn_rows(self, X: Any, y: Any) -> tuple[Rows, np.ndarray, np.ndarray]:
        learned = super()._learn_rows(X, y)
        if self._needs_dates and not self._layout.axis.has_dates:
            del self._layout
            raise ValueError(
                f"{type(self).__name__} needs dates. Give X a DatetimeIndex, a PeriodIndex or one "
                "datetime column. Behind a scikit-learn transformer, call "
                ".set_output(transform='pandas') on the Pipeline."
            )
        return learned

    def _features(self, rows: Rows, known: tuple[np.ndarray, np.ndarray] | None) -> pd.DataFrame:
        axis = self._layout.axis
        if rows.times is None or rows.time_codes is None:
            return self._date_features(axis.to_times((known or self._layout.locate(rows))[1]))
        columns = self._date_features(axis.conform(rows.times))
        in_order = np.array_equal(rows.time_codes, np.arange(len(rows)))
        return columns if in_order else columns.take(rows.time_codes)

    def _date_features(self, times: pd.Index) -> pd.DataFrame:
        """A row for each time, in any order; the times have the training index's type."""
        raise NotImplementedError


class TransformerHandle:
    """An skts transformer as the rest of skts uses it. It is never saved.

    Every plain method of a transformer is a public promise, so these are private on the class.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    @property
    def layout(self) -> Layout:
        return self.transformer._layout  # noqa: SLF001

    @property
    def dropped(self) -> list[str]:
        """The input columns that do not pass through."""
        if not isinstance(self.transformer, FeatureTransformer):
            return []
        return self.transformer._dropped()  # noqa: SLF001

    @property
    def added(self) -> list[str]:
        """The columns that a feature transformer adds."""
        return self.transformer._feature_names()  # noqa: SLF001

    @property
    def longest_lead(self) -> int:
        """How many steps after a row it reads."""
        return self.transformer._longest_lead  # noqa: SLF001

    def make_optional(self, names: list[str]) -> None:
        """Let `transform` do without these columns, whose future the forecaster does not need."""
        self.transformer._optional_columns = tuple(names)  # noqa: SLF001

    def fit_on_axis(self, axis: TimeAxis, steps: np.ndarray) -> None:
        """Fit a date transformer on the span of one series' steps, without any rows."""
        check_params(self.transformer)
        self.transformer._layout = Layout(axis, None, steps[-1:], Covariates.none(), True)  # noqa: SLF001
        self.transformer._fit(None, np.zeros(2, dtype=np.int64), steps[[0, -1]])  # noqa: SLF001

    def with_last_rows(self, X: Any, y: Any) -> tuple[Any, Any]:
        """New observations, behind the earlier rows whose leads they complete."""
        return self.transformer._with_last_rows(X, y)  # noqa: SLF001

    def update_transform(self, X: Any, y: Any) -> Any:
        """Take in new rows, and transform them as training rows."""
        return self.transformer._update_transform(X, y)  # noqa: SLF001
