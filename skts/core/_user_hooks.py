"""Guards around the hooks that users write: read-only data in, and checked arrays out.

skts's own hooks go without, since numba compiles a kernel again for read-only arrays.
"""

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._series import SeriesData

# The number of dimensions that each hook returns; None for one that returns no array.
_HOOKS = {
    "_fit": None,
    "_update": None,
    "_unusable": None,
    "_fitted": 1,
    "_forecast": 1,
    "_quantiles": 2,
    "_simulate": 2,
    "_fit_series": None,
    "_fitted_series": 1,
    "_forecast_series": 1,
    "_std_series": 1,
    "_quantiles_series": 2,
    "_simulate_series": 2,
}
_MAY_RETURN_NONE = ("_quantiles", "_quantiles_series", "_std_series")


def guard_hooks(cls: type) -> None:
    """Wrap each hook of a class that was written outside skts."""
    for name, n_dimensions in _HOOKS.items():
        hook = inspect.getattr_static(cls, name, None)
        if isinstance(hook, staticmethod | classmethod):
            hook = _as_method(hook)
        if not isinstance(hook, FunctionType) or getattr(hook, "is_guarded", False):
            continue
        if not (hook.__module__ or "").startswith("skts."):
            setattr(cls, name, _guarded(hook, name, n_dimensions))


def is_users_hook(model: Any, name: str) -> bool:
    """Whether this hook of a model was written outside skts."""
    return getattr(getattr(model, name, None), "is_guarded", False)


def overrides(model: Any, base: type, *hooks: str) -> bool:
    """Whether a model has its own version of any of these hooks of `base`."""
    return any(getattr(type(model), hook) is not getattr(base, hook) for hook in hooks)


def _as_method(descriptor: Any) -> Callable[..., Any]:
    @functools.wraps(descriptor.__func__)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return descriptor.__get__(self, type(self))(*args, **kwargs)

    return method


def _guarded(hook: Callable[..., Any], name: str, n_dimensions: int | None) -> Callable[..., Any]:
    @functools.wraps(hook)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        positions = [i for i, value in enumerate(args) if isinstance(value, Panel | SeriesData)]
        protected = [value.read_only() if i in positions else value for i, value in enumerate(args)]
        result = hook(self, *protected, **kwargs)
        if n_dimensions is None or kwargs or (result is None and name in _MAY_RETURN_NONE):
            return result
        # The rows to answer are the last data. The quantile levels or the path count come next.
        shape = [len(args[positions[-1]])]
        if n_dimensions == 2:
            columns = args[positions[-1] + 1]
            shape.append(len(columns) if np.ndim(columns) else columns)
        return _checked(result, tuple(shape), f"{type(self).__name__}.{name}")

    guarded.is_guarded = True  # type: ignore[attr-defined]
    return guarded


def _checked(result: Any, shape: tuple[int, ...], hook: str) -> np.ndarray:
    values = np.array(result, dtype=np.float64)
    if values.shape != shape:
        found = "None" if result is None else f"the shape {values.shape}"
        raise ValueError(
            f"{hook} must return an array of shape {shape}, with a row for each row that it is "
            f"asked about, but returned {found}."
        )
    return values
