"""Running the common checks on a forecaster."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

from skts.core._base import BaseForecaster
from skts.core._errors import FallbackWarning
from skts.testing._contract import CHECKS


def check_forecaster(forecaster: Any, *, skip: Iterable[str] = ()) -> None:
    """Check that a forecaster keeps the contract that every skts forecaster keeps.

    Clones are fitted on small daily series and panels with the covariates "price" and "promo", and
    any that `past_covariates` names. The checks cover row order, leaks from later values, `update`,
    backtests, intervals, gaps, short series, clock changes, target transformers and pickling.
    They say nothing about accuracy.

    Parameters
    ----------
    forecaster : BaseForecaster
        An instance. It is not changed.
    skip : list of str, optional
        Checks that the model fails by design, by their names in the error message.

    Raises
    ------
    AssertionError
        Names every check that failed, with the rule and what happened.

    Examples
    --------
    >>> import skts
    >>> skts.testing.check_forecaster(skts.Naive())
    """
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            "check_forecaster takes an instance of a subclass of skts.base.LocalForecaster or "
            f"skts.base.BaseForecaster, not {forecaster!r}."
        )
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := sorted(skipped - CHECKS.keys()):
        raise ValueError(f"skip names no check: {unknown}. The checks are {list(CHECKS)}.")
    failures = {}
    for name, check in CHECKS.items():
        if name not in skipped and (error := _run(check, forecaster)) is not None:
            failures[name] = error
    if failures:
        lines = [f"{type(forecaster).__name__} fails {len(failures)} of {len(CHECKS)} checks."]
        for name, error in failures.items():
            lines.append(f"- {name}: {CHECKS[name].__doc__}\n  {type(error).__name__}: {error}")
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))


def _run(check: Callable[[Any], None], forecaster: Any) -> Exception | None:
    with warnings.catch_warnings():
        # The checks give gaps and short series on purpose.
        warnings.simplefilter("ignore", FallbackWarning)
        try:
            check(forecaster)
        except Exception as error:
            return error
    return None
