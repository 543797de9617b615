"""Warnings, errors and the wording they share."""

import importlib
import os
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from types import ModuleType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class FallbackWarning(UserWarning):
    """Something could not be done as asked; the message says what was done instead."""


class IrregularTimeError(ValueError):
    """The timestamps follow no frequency."""


class NoDistributionError(ValueError):
    """A model gives point forecasts, but no quantiles or paths."""


class TooFewErrorsError(NoDistributionError):
    """A model can forecast, but has too little data to measure its spread."""


def warn_fallback(message: str) -> None:
    """Warn with a `FallbackWarning` that points at the caller's own code."""
    warnings.warn(message, FallbackWarning, stacklevel=outside_stacklevel())


def outside_stacklevel() -> int:
    """The `stacklevel` at which a warning of the calling function points at code outside skts."""
    import inspect

    frame = inspect.currentframe()
    depth = 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth += 1
    return depth


def first_few(items: Iterable[Any], limit: int = 3) -> str:
    """List the first items, for a message."""
    shown = [str(item).removesuffix(" 00:00:00") for item in islice(items, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('series') else 's'}"


def listed(items: Sequence[str], limit: int | None = 6) -> str:
    """Join items as in a sentence."""
    if limit is not None and len(items) > limit:
        return f"{', '.join(items[:limit])} and {len(items) - limit:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra of "
            f'skts. In a clone of skts, run: pip install ".[{extra}]"'
        ) from error
