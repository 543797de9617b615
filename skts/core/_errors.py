"""Warnings, errors and the wording they share."""

import importlib
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from itertools import islice
from types import ModuleType
from typing import Any

from skts.core._warnings import quiet, warn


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
    warn(message, FallbackWarning)


def quiet_fallbacks(containing: str = "") -> AbstractContextManager[None]:
    """A block without `FallbackWarning`s, or without those that contain some words."""
    return quiet(FallbackWarning, containing)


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
