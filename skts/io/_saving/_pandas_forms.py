"""pandas objects as arrays and names, so that a file does not depend on pandas' version."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from skts.io._saving._forms import Form

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def _zone(zone: dt.tzinfo | None) -> Any:
    """Hand pandas the name, so that it makes the kind of zone that its own indexes have."""
    return getattr(zone, "key", zone)


def _text_dtype(missing: str) -> Any:
    # "nan" is the default for text: str in pandas 3, object before.
    return pd.Series([""]).dtype if missing == "nan" else pd.StringDtype()


def _split_text_dtype(dtype: Any) -> tuple[Any, ...]:
    return ("NA" if dtype.na_value is pd.NA else "nan",)


def _split_text(array: Any) -> tuple[Any, ...]:
    codes, texts = pd.factorize(array)
    return array.dtype, codes, texts.tolist()


def _build_text(dtype: Any, codes: np.ndarray, texts: list[str]) -> Any:
    values = np.array([*texts, np.nan], object)[codes]
    return values if isinstance(dtype, np.dtype) else pd.array(values, dtype)


def _values(holder: pd.Series | pd.Index) -> Any:
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _split_times(array: Any) -> tuple[Any, ...]:
    return array.to_numpy(f"M8[{array.unit}]"), array.tz  # in UTC, if there is a zone


def _build_times(instants: np.ndarray, zone: dt.tzinfo | None) -> Any:
    times = pd.DatetimeIndex(instants)
    return (times if zone is None else times.tz_localize("UTC").tz_convert(_zone(zone))).array


def _split_index(index: pd.Index) -> tuple[Any, ...]:
    has_freq = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return _values(index), index.name, index.freq if has_freq else None


def _build_index(values: Any, name: Any, freq: Any) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if freq is not None:
        try:
            return type(index)(index, freq=freq)
        except ValueError:
            pass  # across a clock change, pandas 2 and 3 disagree on how long a day is
    return index


def _build_frame(index: pd.Index, columns: pd.Index, *arrays: Any) -> pd.DataFrame:
    by_position = {i: pd.Series(array, dtype=array.dtype) for i, array in enumerate(arrays)}
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _split_offset(offset: pd.DateOffset) -> tuple[Any, ...]:
    settings = {name: value for name, value in offset.kwds.items() if name != "calendar"}
    return type(offset).__name__, offset.n, offset.normalize, settings


def _build_offset(name: str, n: int, normalize: bool, settings: dict[str, Any]) -> Any:
    kind = getattr(pd.offsets, name)
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise TypeError(f"{name} is not an offset")
    return kind(n, normalize, **settings)


def _build_masked_dtype(name: str) -> Any:
    names = [f"{kind}{bits}" for kind in ("Int", "UInt", "Float") for bits in (8, 16, 32, 64)]
    if name not in (*names, "boolean"):
        raise TypeError(f"{name} is not a nullable dtype")
    return pd.api.types.pandas_dtype(name)


def _build_masked(dtype: Any, values: np.ndarray, missing: np.ndarray) -> Any:
    array = pd.array(values, dtype)
    array[missing] = pd.NA
    return array


def _split_arrow(array: Any) -> tuple[Any, ...]:
    import pyarrow as pa

    table = pa.table({"values": pa.array(array)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return (sink.getvalue().to_pybytes(),)


def _build_arrow(data: bytes) -> Any:
    import pyarrow as pa

    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    return pd.arrays.ArrowExtensionArray(table["values"])


FORMS = [
    Form("NA", type(pd.NA), lambda _: (), lambda: pd.NA),
    Form("NaT", type(pd.NaT), lambda _: (), lambda: pd.NaT),
    Form(
        "timestamp",
        pd.Timestamp,
        lambda x: (x.to_datetime64(), x.tz),
        lambda instant, zone: _build_times(np.array([instant]), zone)[0],
    ),
    Form("duration", pd.Timedelta, lambda x: (x.to_timedelta64(),), pd.Timedelta),
    Form(
        "period",
        pd.Period,
        lambda x: (x.ordinal, x.freq),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    Form("interval", pd.Interval, lambda x: (x.left, x.right, x.closed), pd.Interval),
    Form("offset", pd.offsets.BaseOffset, _split_offset, _build_offset),
    Form("text dtype", pd.StringDtype, _split_text_dtype, _text_dtype),
    Form(
        "category dtype",
        pd.CategoricalDtype,
        lambda x: (x.categories, x.ordered),
        pd.CategoricalDtype,
    ),
    Form(
        "zoned dtype",
        pd.DatetimeTZDtype,
        lambda x: (x.unit, x.tz),
        lambda unit, zone: pd.DatetimeTZDtype(unit, _zone(zone)),
    ),
    Form("interval dtype", pd.IntervalDtype, lambda x: (x.subtype, x.closed), pd.IntervalDtype),
    Form("period dtype", pd.PeriodDtype, lambda x: (x.freq,), pd.PeriodDtype),
    Form("nullable dtype", ("pandas", "BaseMaskedDtype"), lambda x: (x.name,), _build_masked_dtype),
    Form(
        "arrow dtype",
        pd.ArrowDtype,
        lambda x: _split_arrow(pd.array([], x)),
        lambda data: _build_arrow(data).dtype,
    ),
    Form("texts", pd.arrays.StringArray, _split_text, _build_text),
    Form("texts", pd.arrays.ArrowStringArray, _split_text, _build_text),
    Form("arrow values", pd.arrays.ArrowExtensionArray, _split_arrow, _build_arrow),
    Form(
        "categories",
        pd.Categorical,
        lambda x: (x.codes, x.dtype),
        lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    ),
    Form("times", pd.arrays.DatetimeArray, _split_times, _build_times),
    Form("periods", pd.arrays.PeriodArray, lambda x: (x.asi8, x.dtype), pd.arrays.PeriodArray),
    Form(
        "intervals",
        pd.arrays.IntervalArray,
        lambda x: (x.left, x.right, x.closed),
        pd.arrays.IntervalArray.from_arrays,
    ),
    *(
        Form(
            "nullable values",
            kind,
            lambda x: (x.dtype, x.to_numpy(x.dtype.numpy_dtype, na_value=0), x.isna()),
            _build_masked,
        )
        for kind in _MASKED
    ),
    Form("index", pd.Index, _split_index, _build_index),
    Form(
        "range index",
        pd.RangeIndex,
        lambda x: (x.start, x.stop, x.step, x.name),
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    Form(
        "multi-index",
        pd.MultiIndex,
        lambda x: (list(x.levels), [np.asarray(codes) for codes in x.codes], list(x.names)),
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    Form(
        "series",
        pd.Series,
        lambda x: (_values(x), x.index, x.name),
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    Form(
        "frame",
        pd.DataFrame,
        lambda x: (x.index, x.columns, *(_values(column) for _, column in x.items())),
        _build_frame,
    ),
]
