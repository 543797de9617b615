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


class Traced(NamedTuple):
    """A column that holds ``(value of the window - shift) / scale``."""

    window: int
    shift: float = 0.0
    scale: float = 1.0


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
    shifts, scales = (np.broadcast_to(part, len(columns)) for part in _scaling(transformer))
    return [
        column and Traced(column.window, column.shift + shift * column.scale, column.scale * scale)
        for column, shift, scale in zip(columns, shifts, scales, strict=True)
    ]


def _keeps_lags(imputer: SimpleImputer) -> bool:
    fills_nan = isinstance(imputer.missing_values, float) and np.isnan(imputer.missing_values)
    return fills_nan and np.array_equal(
        imputer.get_feature_names_out(), getattr(imputer, "feature_names_in_", ())
    )


def _scaling(scaler: Any) -> tuple[Any, Any]:
    kind = type(scaler)
    if kind is StandardScaler:
        return scaler.mean_ if scaler.with_mean else 0, scaler.scale_ if scaler.with_std else 1
    if kind is RobustScaler:
        centre = scaler.center_ if scaler.with_centering else 0
        return centre, scaler.scale_ if scaler.with_scaling else 1
    if kind is MaxAbsScaler and not getattr(scaler, "clip", False):
        return 0, scaler.scale_
    if kind is MinMaxScaler and not scaler.clip:
        return -scaler.min_ / scaler.scale_, 1 / scaler.scale_
    raise NotCompilable(f"{kind.__name__} works on the lags and has no compiled form")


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
    return output
