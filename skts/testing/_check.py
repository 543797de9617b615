"""Running the common checks on a forecaster."""

from collections.abc import Callable, Iterable
from typing import Any

from skts.compose._conformal import ConformalForecaster
from skts.compose._wrapper import WrapperForecaster
from skts.core._base import BaseForecaster
from skts.core._errors import quiet_fallbacks
from skts.core._introspection import gives, last_estimator
from skts.core._params import HasMethods
from skts.testing._contract import CHECKS

# Only a subclass of the bases promises one-step predictions of its training rows.
_NEED_FITTED_VALUES = {"fitted_values", "no_leaks"}


def check_forecaster(forecaster: Any, *, skip: Iterable[str] = ()) -> None:
    """Check that a forecaster keeps the contract that every skts forecaster keeps.

    Clones are fitted on small daily series and panels with the covariates "price" and "promo", and
    any that `past_covariates` names. The checks cover row order, leaks from later values, `update`,
    backtests, intervals, means, threads, gaps, late values, short series, clock changes, target
    transformers and pickling. They say nothing about accuracy.

    Parameters
    ----------
    forecaster : forecaster, Pipeline or estimator
        An instance. It is not changed. One that inherits from no skts base is not asked for fitted
        values.
    skip : list of str, optional
        Checks that the model fails by design, by their names in the error message.

    Raises
    ------
    AssertionError
        Names every check that failed, with the rule and what happened.

    Notes
    -----
    Later releases may add checks. The name of each stays valid in `skip`.

    Examples
    --------
    >>> import skts
    >>> skts.testing.check_forecaster(skts.Naive())
    """
    if not HasMethods("fit", "predict").accepts(forecaster):
        raise TypeError(
            f"check_forecaster takes an instance with fit and predict, not {forecaster!r}."
        )
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := sorted(skipped - CHECKS.keys()):
        raise ValueError(f"skip names no check: {unknown}. The checks are {list(CHECKS)}.")
    model = _with_all_methods(forecaster)
    if not isinstance(last_estimator(forecaster), BaseForecaster):
        skipped |= _NEED_FITTED_VALUES
    names = [name for name in CHECKS if name not in skipped]
    failures = {}
    for name in names:
        if (error := _run(CHECKS[name], model)) is not None:
            failures[name] = error
    if failures:
        lines = [f"{type(forecaster).__name__} fails {len(failures)} of {len(names)} checks."]
        for name, error in failures.items():
            lines.append(f"- {name}: {CHECKS[name].__doc__}\n  {type(error).__name__}: {error}")
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))


def _with_all_methods(model: Any) -> Any:
    """A Pipeline or a user's plain estimator is checked as the member of a wrapper."""
    if HasMethods("forecast", "predict_quantiles", "simulate", "update").accepts(model):
        return model
    if gives(model, "predict_quantiles"):
        return WrapperForecaster(model)
    return ConformalForecaster(model)


def _run(check: Callable[[Any], None], forecaster: Any) -> Exception | None:
    with quiet_fallbacks():
        # The checks give gaps and short series on purpose.
        try:
            check(forecaster)
        except Exception as error:
            return error
    return None
