"""Completing the calibration of the forecasters in a model, so that a loaded one never trains."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.io._saving._allowed import Allowed

_log = logging.getLogger("skts")


def complete_calibration(model: Any, allowed: Allowed) -> None:
    """Let every forecaster that intervals can come from learn now what they need."""
    for forecaster in _fitted_forecasters(model, allowed):
        try:
            ForecasterHandle(forecaster).complete_calibration()
        except MemoryError:
            raise
        except Exception as error:  # the regressor may be anyone's, and its points are still good
            _log.warning(
                "%s is saved without intervals, as measuring its errors failed: %r. Asking for "
                "them tries again.",
                type(forecaster).__name__,
                error,
            )


def _fitted_forecasters(model: Any, allowed: Allowed) -> Iterator[BaseForecaster]:
    """Those at any depth of what a file would hold, but not in members that give only points."""
    name_in_file: Callable[[type], str | None] = cache(allowed.name_of)
    seen = set()
    waiting = [model]
    while waiting:
        value = waiting.pop()
        parts: Iterable[Any]
        if isinstance(value, dict):
            parts = value.values()
        elif isinstance(value, list | tuple):
            parts = value
        elif name_in_file(type(value)) is not None:
            parts = getattr(value, "__dict__", {}).values()
        else:
            continue
        if id(value) in seen:
            continue
        seen.add(id(value))
        waiting.extend(parts)
        if isinstance(value, BaseForecaster) and value.__sklearn_is_fitted__():
            seen.update(map(id, ForecasterHandle(value).members_for_points))
            yield value
