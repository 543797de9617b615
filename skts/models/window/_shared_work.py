"""Letting the models of one combination reuse what another has just computed on the same data."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skts.core._panel import Panel

_Result = TypeVar("_Result")
# Enough for two scales, each in a backtest and in training; older results are dropped.
_MOST_RESULTS = 4
_results: ContextVar[dict[str, dict[bytes, Any]] | None] = ContextVar("results", default=None)


@contextmanager
def sharing_work() -> Iterator[None]:
    """Within this block, `shared` keeps its latest results."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def shared(kind: str, inputs: list[np.ndarray], compute: Callable[[], _Result]) -> _Result:
    """`compute()`, which must depend on `inputs` alone. The result must not be changed."""
    results = _results.get()
    if results is None:
        return compute()
    digest = hashlib.sha1(usedforsecurity=False)
    for values in inputs:
        digest.update(repr(values.shape).encode())
        digest.update(np.ascontiguousarray(values).data)
    key = digest.digest()
    # Threads share the dictionaries, so each step below is a single operation on them.
    kept = results.setdefault(kind, {})
    found = kept.get(key)
    if found is None:
        found = (compute(),)
        kept[key] = found
        for old in list(kept)[:-_MOST_RESULTS]:
            kept.pop(old, None)
    return found[0]


def shared_forecast(
    kind: str, model: object, history: Panel, future: Panel, compute: Callable[[], _Result]
) -> _Result:
    """`shared`, for what one fitted model makes of a history and a future."""
    if _results.get() is None:
        return compute()
    inputs = [np.array(id(model)), history.offsets, history.y]
    inputs += [future.ids, future.offsets, future.steps, future.given]
    if future.X.shape[1]:
        inputs.append(pd.util.hash_pandas_object(future.X, index=False).to_numpy())
    # Holding the model keeps its id unique.
    return shared(kind, inputs, lambda: (model, compute()))[1]
