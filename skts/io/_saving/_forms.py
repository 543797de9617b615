"""How plain Python and NumPy values are taken apart for a file, and built again.

The name of a form and the meaning of its parts belong to the file format. Add forms freely, but
never change one that has been released.
"""

from __future__ import annotations

import datetime as dt
import zoneinfo
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


@dataclass(frozen=True)
class Form:
    """`takes` is a class, or for a library that may be absent its package and class name."""

    name: str
    takes: Any
    split: Callable[[Any], tuple[Any, ...]]
    build: Callable[..., Any]


def _spell_dtype(dtype: np.dtype) -> Any:
    return dtype_to_descr(dtype) if dtype.names else dtype.str


def _split_array(array: np.ndarray) -> tuple[Any, ...]:
    order: Any = "F" if array.flags.f_contiguous and array.ndim > 1 else "C"
    if array.dtype == object:
        return "O", order, array.ravel(order).tolist(), *array.shape
    if array.dtype.hasobject:
        raise TypeError(f"an array of dtype {array.dtype}")
    return _spell_dtype(array.dtype), order, array.tobytes(order), *array.shape


def _build_array(descr: Any, order: Any, content: Any, *shape: int) -> np.ndarray:
    if descr == "O":
        return np.fromiter(content, object, len(content)).reshape(shape, order=order)
    # frombuffer refuses a dtype that holds objects, so bytes never become pointers.
    return np.frombuffer(content, descr_to_dtype(descr)).copy().reshape(shape, order=order)


def _split_scalar(scalar: np.generic) -> tuple[Any, ...]:
    array = np.asarray(scalar)
    return _spell_dtype(array.dtype), array.tobytes()


def _build_random_state(state: dict[str, Any]) -> np.random.RandomState:
    random_state = np.random.RandomState(_bit_generator(state))
    random_state.set_state(state)
    return random_state


def _bit_generator(state: dict[str, Any]) -> Any:
    return getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])])()


def _build_generator(state: dict[str, Any]) -> np.random.Generator:
    bits = _bit_generator(state)
    bits.state = state
    return np.random.Generator(bits)


def _split_zone(zone: dt.tzinfo) -> tuple[Any, ...]:
    """A name or a fixed offset, whichever of zoneinfo, pytz and dateutil made the zone."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if name:
        return (name,)
    if (offset := zone.utcoffset(None)) is None:
        raise TypeError(f"the time zone {zone!r}, which has no name")
    return (offset.total_seconds(),)


def _build_zone(zone: str | float) -> dt.tzinfo:
    if isinstance(zone, str):
        return dt.UTC if zone == "UTC" else zoneinfo.ZoneInfo(zone)
    return dt.timezone(dt.timedelta(seconds=zone))


def _sorted(items: Any) -> tuple[Any, ...]:
    return tuple(sorted(items, key=repr))


FORMS = [
    Form("float", float, lambda x: (repr(x),), float),  # those that JSON lacks: nan and inf
    Form("complex", complex, lambda x: (x.real, x.imag), complex),
    Form("decimal", Decimal, lambda x: (str(x),), Decimal),
    Form("tuple", tuple, tuple, lambda *items: items),
    Form("set", set, _sorted, lambda *items: set(items)),
    Form("frozenset", frozenset, _sorted, lambda *items: frozenset(items)),
    Form("ordered dict", OrderedDict, lambda x: (dict(x),), OrderedDict),
    Form("range", range, lambda x: (x.start, x.stop, x.step), range),
    Form("slice", slice, lambda x: (x.start, x.stop, x.step), slice),
    Form(
        "partial",
        partial,
        lambda x: (x.func, x.args, x.keywords),
        lambda function, arguments, settings: partial(function, *arguments, **settings),
    ),
    Form("date", dt.date, lambda x: (x.isoformat(),), dt.date.fromisoformat),
    Form("time", dt.time, lambda x: (x.isoformat(),), dt.time.fromisoformat),
    Form(
        "datetime",
        dt.datetime,
        lambda x: (x.replace(tzinfo=None).isoformat(), x.tzinfo, x.fold),
        lambda text, zone, fold: dt.datetime.fromisoformat(text).replace(tzinfo=zone, fold=fold),
    ),
    Form("timedelta", dt.timedelta, lambda x: (x.days, x.seconds, x.microseconds), dt.timedelta),
    Form("zone", dt.tzinfo, _split_zone, _build_zone),
    Form("array", np.ndarray, _split_array, _build_array),
    Form(
        "masked array",
        np.ma.MaskedArray,
        lambda x: (x.data, np.ma.getmaskarray(x)),
        lambda data, mask: np.ma.MaskedArray(data, mask),
    ),
    Form(
        "scalar", np.generic, _split_scalar, lambda descr, data: _build_array(descr, "C", data)[()]
    ),
    Form("dtype", np.dtype, lambda x: (_spell_dtype(x),), descr_to_dtype),
    Form(
        "random state",
        np.random.RandomState,
        lambda x: (x.get_state(legacy=False),),
        _build_random_state,
    ),
    Form("generator", np.random.Generator, lambda x: (x.bit_generator.state,), _build_generator),
]
