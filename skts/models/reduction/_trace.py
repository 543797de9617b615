"""Follow lag columns through the transformers between them and the regressor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)

from skts.models.reduction._flat_model import NotCompilable


class Scaling(NamedTuple):
    """One scaler's ``(value - subtract) / divide * multiply + add``.

    Scalers are never merged or rearranged. That would change the last bit of a value, and with it
    the side of a split on which a tie falls.
    """

    subtract: float = 0.0
    divide: float = 1.0
    multiply: float = 1.0
    add: float = 0.0


class Traced(NamedTuple):
    """A column that holds a window of the target, after the `scalings` in their order."""

    window: int
    scalings: tuple[Scaling, ...] = ()
    is_sparse: bool = False


def trace(transformer: Any, columns: Sequence[Traced | None]) -> list[Traced | None]:
    """Describe the output of a fitted transformer; None is a column free of the target."""
    kind = type(transformer)
    if transformer in (None, "passthrough") or (
        kind is FunctionTransformer and transformer.func is None
    ):
        return list(columns)
    if kind is Pipeline:
        for _, step in transformer.steps:
            columns = trace(step, columns)
        return list(columns)
    if kind is ColumnTransformer and not transformer.transformer_weights:
        return _trace_branches(transformer, columns)
    # Lags are never NaN here, so an imputer leaves them alone.
    if kind is SimpleImputer and _keeps_lags(transformer):
        return list(columns)
    return [
        column and column._replace(scalings=(*column.scalings, _scaling(transformer, i, column)))
        for i, column in enumerate(columns)
    ]


def scaling_array(columns: Sequence[Traced]) -> np.ndarray:
    """Columns by scalers by the four numbers of a `Scaling`, padded with ones that do nothing."""
    depth = max((len(column.scalings) for column in columns), default=0)
    padded = [(*c.scalings, *[Scaling()] * (depth - len(c.scalings))) for c in columns]
    return np.array(padded, float).reshape(len(columns), depth, len(Scaling._fields))


def _keeps_lags(imputer: SimpleImputer) -> bool:
    fills_nan = isinstance(imputer.missing_values, float) and np.isnan(imputer.missing_values)
    return fills_nan and np.array_equal(
        imputer.get_feature_names_out(), getattr(imputer, "feature_names_in_", ())
    )


def _scaling(scaler: Any, position: int, column: Traced) -> Scaling:
    """The arithmetic of a scaler's `transform` on one column."""
    kind = type(scaler)
    if kind is MinMaxScaler and not scaler.clip:
        return Scaling(multiply=scaler.scale_[position], add=scaler.min_[position])
    if kind is StandardScaler:
        centre = scaler.mean_[position] if scaler.with_mean else 0.0
    elif kind is RobustScaler:
        centre = scaler.center_[position] if scaler.with_centering else 0.0
    elif kind is MaxAbsScaler and not getattr(scaler, "clip", False):
        centre = 0.0
    else:
        raise NotCompilable(f"{kind.__name__} works on the lags and has no compiled form")
    scale = 1.0 if scaler.scale_ is None else scaler.scale_[position]
    # scikit-learn multiplies a sparse matrix by the reciprocal.
    return Scaling(multiply=1 / scale) if column.is_sparse else Scaling(centre, scale)


def _trace_branches(
    transformer: ColumnTransformer, columns: Sequence[Traced | None]
) -> list[Traced | None]:
    if not hasattr(transformer, "feature_names_in_"):
        raise NotCompilable("a ColumnTransformer receives the lags without their names")
    by_name = dict(zip(transformer.feature_names_in_, columns, strict=True))
    output: list[Traced | None] = []
    for name, branch, selection in transformer.transformers_:
        span = transformer.output_indices_[name]
        if span.start == span.stop:
            continue
        names = [selection] if isinstance(selection, str) else selection
        names = getattr(branch, "feature_names_in_", names)
        if not isinstance(names, list | np.ndarray) or not all(n in by_name for n in names):
            raise NotCompilable(f"the columns that {name!r} reads cannot be told by name")
        inputs = [by_name[column] for column in names]
        output += trace(branch, inputs) if any(inputs) else [None] * (span.stop - span.start)
    return [column and column._replace(is_sparse=transformer.sparse_output_) for column in output]
