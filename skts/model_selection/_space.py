"""Search spaces in their several forms, as one function of an optuna trial."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.core._hints import SearchHints
from skts.core._warnings import quiet_library
from skts.models.reduction._base import ReductionForecaster
from skts.models.reduction._search_space import starting_points, suggest_regressor_params
from skts.models.reduction._steps import final_step

_CHOICES = list | tuple | range | np.ndarray
# The ends of a scipy distribution may be infinite.
_TAIL = 1e-4


class Space:
    """Draws arguments for the estimator's `set_params`."""

    def __init__(self, space: Any, estimator: Any, hints: SearchHints, n_trials: float) -> None:
        import optuna

        self._space = space
        self._estimator = estimator
        self._hints = hints
        # The names that the built-in space searches; a user's is not drawn from in vain.
        self.names = list(self.draw(optuna.create_study().ask())) if space is None else []
        is_empty = not self.names if space is None else isinstance(space, Mapping) and not space
        if is_empty:
            raise ValueError(
                f"There is nothing to tune in {estimator!r}: it has no built-in space, or you have "
                "set all its parameters. Give one, as in space={'season_length': [7, 14]}."
            )

        path, final = final_step(estimator)
        # The settings of the first trials, which draw nothing. The very first changes none.
        self.starts: list[dict[str, Any]] = [{}]
        if space is None and isinstance(final, ReductionForecaster):
            starts = starting_points(final, hints)
            # A very short search is to draw some settings too.
            for start in starts if n_trials > 2 * len(starts) else starts[:1]:
                self.starts.append({path + name: value for name, value in start.items()})

    def draw(self, trial: Any) -> dict[str, Any]:
        if (number := start_of(trial)) is not None:
            return self.starts[number]
        if self._space is None:
            return suggest_params(self._estimator, trial, self._hints)
        if isinstance(self._space, Mapping):
            return {name: _draw_one(trial, name, values) for name, values in self._space.items()}
        if not isinstance(params := self._space(trial), Mapping):
            raise ValueError(
                f"A space that is a function must return a dict for set_params. Got {params!r}."
            )
        return dict(params)

    def redraw(self, trial: Any) -> dict[str, Any] | None:
        """The settings of a stored trial, or None if it was drawn from another space."""
        from optuna.trial import FixedTrial

        if start_of(trial) is not None:
            return self.draw(trial)
        fixed = FixedTrial(trial.params, trial.number)
        try:
            with quiet_library(UserWarning, "is out of the range"):
                params = self.draw(fixed)
        except ValueError:  # optuna's answer to a name or a choice that the trial does not have
            return None
        return params if fixed.distributions == trial.distributions else None

    def grid(self, limit: float) -> list[dict[str, Any]] | None:
        """Every combination, in optuna's terms, if the space is only lists and they are few."""
        space = self._space
        if not isinstance(space, Mapping) or not all(
            isinstance(v, _CHOICES) for v in space.values()
        ):
            return None
        choices = [_labelled(name, values) for name, values in space.items()]
        if math.prod(map(len, choices)) > limit:
            return None
        return [dict(zip(space, labels, strict=True)) for labels in product(*choices)]


def start_of(trial: Any) -> int | None:
    """Which of a space's `starts` a trial runs; None if it draws its settings."""
    return 0 if trial.user_attrs.get("untuned") else trial.user_attrs.get("start")


def suggest_params(model: Any, trial: Any, hints: SearchHints) -> dict[str, Any]:
    """Draw from the built-in spaces of a model, or of the models that it wraps."""
    is_forecaster = isinstance(model, BaseForecaster)
    if is_forecaster and (params := ForecasterHandle(model).suggest_params(trial, hints)):
        return params
    if not (members := _members(model)):
        return suggest_regressor_params(model, trial, hints)
    return {
        f"{prefix}__{name}": value
        for prefix, member in members
        for name, value in suggest_params(member, _PrefixedTrial(trial, prefix), hints).items()
    }


class _PrefixedTrial:
    """Keeps apart the parameters of members that use the same names."""

    def __init__(self, trial: Any, prefix: str) -> None:
        self._trial = trial
        self._prefix = prefix

    def __getattr__(self, attribute: str) -> Any:
        found = getattr(self._trial, attribute)
        if not attribute.startswith("suggest_"):
            return found
        return lambda name, *args, **kwargs: found(f"{self._prefix}__{name}", *args, **kwargs)


def _members(model: Any) -> list[tuple[str, Any]]:
    if isinstance(model, Pipeline):
        return model.steps[-1:]
    if not isinstance(model, BaseForecaster | TransformedTargetRegressor | VotingRegressor):
        return []
    return [
        (name, value)
        for name, value in model.get_params().items()
        if "__" not in name and hasattr(value, "predict") and hasattr(value, "get_params")
    ]


def _draw_one(trial: Any, name: str, values: Any) -> Any:
    from optuna import distributions

    if isinstance(values, distributions.CategoricalDistribution):
        values = values.choices
    if isinstance(values, _CHOICES):
        choices = _labelled(name, values)
        return choices[trial.suggest_categorical(name, list(choices))]
    if isinstance(values, distributions.IntDistribution):
        return trial.suggest_int(name, values.low, values.high, step=values.step, log=values.log)
    if isinstance(values, distributions.FloatDistribution):
        return trial.suggest_float(name, values.low, values.high, step=values.step, log=values.log)
    if hasattr(values, "ppf"):
        value = values.ppf(trial.suggest_float(f"{name} (quantile)", _TAIL, 1 - _TAIL))
        return int(value) if hasattr(values, "pmf") else float(value)
    raise ValueError(
        f"The space of {name!r} must be a list of choices, or a distribution of optuna or "
        f"scipy.stats. Got {values!r}."
    )


def _labelled(name: str, values: Any) -> dict[Any, Any]:
    """Choices under labels that optuna can store: it takes only numbers, text and None."""
    if not len(values):
        raise ValueError(f"The space of {name!r} is empty. Give it at least one choice.")
    choices: dict[Any, Any] = {}
    for position, value in enumerate(values.tolist() if isinstance(values, np.ndarray) else values):
        label = value.item() if isinstance(value, np.generic) else value
        if not isinstance(label, bool | int | float | str | None):
            label = _lasting_text(value)
        # 1 and 1.0 are one key, but differ as max_features; two lambdas share their text.
        choices[f"{label} #{position}" if label in choices else label] = value
    return choices


def _lasting_text(value: Any) -> str:
    """A value's `repr`, less what differs between processes: addresses and times of creation."""
    text = " ".join(repr(value).split())
    return re.sub(r" at 0x[0-9a-fA-F]+| Creation date: \S+ \S+", "", text)
