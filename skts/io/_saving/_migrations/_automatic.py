"""Migrations of AutoForecaster, and of the global models."""

from collections.abc import Callable
from typing import Any

from skts.core._calibration import Calibration

_NEW_PARAMETERS = {
    "candidates": None,
    "extra_candidates": None,
    "past_covariates": None,
    "new_series": "naive",
}


def _nest_first_combination(attributes: dict[str, Any]) -> dict[str, Any]:
    """The first release held its members itself. They become the inner `estimator_`."""
    from skts.core._target_chain import TargetChain
    from skts.io._saving._first_auto._forecaster import FirstReleaseCombination

    attributes = attributes | _NEW_PARAMETERS
    if "_committee" not in attributes:  # not fitted
        return attributes
    inner: Any = object.__new__(FirstReleaseCombination)
    unused = [*_NEW_PARAMETERS, "horizon", "season_length", "time_budget", "n_jobs", "random_state"]
    unused += ["season_lengths_"]
    vars(inner).update({name: value for name, value in attributes.items() if name not in unused})
    # It gets the target as given, and keeps its own clock and its own target transformers.
    vars(inner).update(_shares_panel=True)
    observed = attributes["_observed"]
    outer = {name: value for name, value in attributes.items() if name != "_committee"}
    account = outer.pop("_account")
    return outer | {
        "estimator_": inner,
        "_pooled": None,
        "_handover_steps": 0,
        "_explanation": account.explanation,
        "_chain": TargetChain.of(None),
        "_history": observed,
        "_stages": [observed.y],
        "_refused": {},
        "_training_last": observed.layout.last,
        "_covariate_ranges": {},
    }


def _add_calibration(attributes: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2 stored no errors, so they are measured for the first intervals."""
    if "_adjustment" not in attributes:  # not fitted
        return attributes
    return attributes | {"_calibration": Calibration()}


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {
    "skts.AutoForecaster": [_nest_first_combination],
    "skts.window.WindowForecaster": [_add_calibration],
}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
