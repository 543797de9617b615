"""Base classes of the transformers that add columns."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skts.core._covariates import STATIC_IN_WHOLE, Covariates
from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._params import check_params
from skts.core._recipes import note, noted
from skts.core._rows import Rows, read_rows


def record_columns(estimator: Any, rows: Rows) -> None:
    """Set scikit-learn's `n_features_in_` and `feature_names_in_`."""
    estimator.n_features_in_ = len(rows.column_names)
    vars(estimator).pop("feature_names_in_", None)
    if rows.named:
        estimator.feature_names_in_ = np.array(rows.column_names, dtype=object)


class FrameTransformer(TransformerMixin, BaseEstimator):
    """What every skts transformer shares: column bookkeeping, and the layout of its data."""

    _parameter_constraints: dict[str, list[Any]] = {}
    _allows_irregular_time = False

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
        record_columns(self, rows)
        return rows, ids, steps

    def _read_new_rows(self, X: Any, y: Any = None) -> Rows:
        """Read rows, with the columns seen at fit, in that order."""
        check_is_fitted(self)
        rows, names = read_rows(X, y), self._layout.covariates.names
        frame = self._layout.covariates.select(rows, type(self).__name__)
        if absent := [name for name in names if name not in frame]:
            first = "" if rows.times is None else f", from {first_few(rows.times[:1])} on"
            raise ValueError(
                f"Covariates are missing: {first_few(map(repr, absent), limit=8)}{first}. "
                "Give X the columns it had at fit."
            )
        if self._passed_names != list(rows.frame.columns):
            notes, index = noted(rows.frame), rows.frame.index
            whole = frame.set_axis(index)
            if rows.times is not None and len(self._passed_names) > len(names):
                (time_column,) = (name for name in self._passed_names if name not in names)
                whole = whole.assign(**{time_column: rows.row_times()})[self._passed_names]
            elif rows.frame.shape[1] > rows.covariates.shape[1] and rows.keys is None:
                whole = whole.set_axis(rows.row_times())
            rows.frame = whole
            note(rows.frame, notes)
        rows.covariates = frame
        return rows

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
        if STATIC_IN_WHOLE in rows.frame.attrs:
            result.attrs[STATIC_IN_WHOLE] = rows.frame.attrs[STATIC_IN_WHOLE]
        note(result, noted(rows.frame) + ((self,) if isinstance(self, DateFeatures) else ()))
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
    """A fitted skts transformer as the rest of skts uses it. It is never saved.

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

    def update_transform(self, X: Any, y: Any) -> Any:
        """Take in new rows, and transform them as training rows."""
        return self.transformer._update_transform(X, y)  # noqa: SLF001
