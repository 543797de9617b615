"""Compile a learner, check the result against its own `predict`, and keep it while it is valid."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from skts.models.reduction._compiled import Compiled
from skts.models.reduction._flat_model import NotCompilable
from skts.models.reduction._flatten import family, flatten
from skts.models.reduction._learner import Learner
from skts.models.reduction._trace import Traced, trace


@dataclass
class _Snapshot:
    """The state of a fitted regressor, as far as it takes to notice that it was fitted again."""

    attributes: list[Any]  # `fit` replaces these objects
    contents: list[Any]  # `partial_fit` and warm starts change them in place

    @classmethod
    def of(cls, regressor: Any) -> "_Snapshot":
        attributes = list(getattr(regressor, "__dict__", {}).values())
        contents: list[Any] = [len(value) for value in attributes if isinstance(value, list)]
        kind = family(regressor)
        if kind == "linear":
            contents += [np.asarray(regressor.coef_).tobytes(), np.ravel(regressor.intercept_)[0]]
        elif kind == "lightgbm":
            contents += [regressor.booster_.current_iteration(), regressor.booster_.best_iteration]
        elif kind == "xgboost":
            booster = regressor.get_booster()
            contents += [booster.num_boosted_rounds(), booster.attr("best_iteration")]
        return cls(attributes, contents)

    def matches(self, other: "_Snapshot") -> bool:
        same_objects = list(map(id, self.attributes)) == list(map(id, other.attributes))
        return same_objects and self.contents == other.contents


# Kept outside the learners so that it is never saved or copied: it is rebuilt, and checked again.
_CACHE: "WeakKeyDictionary[Learner, tuple[_Snapshot, Compiled | str]]" = WeakKeyDictionary()


def compiled_form(learner: Learner, first: Learner | None = None) -> Compiled | str:
    """The kernel's form of a learner as it is now, or the reason why there is none.

    `first` is the learner of the forecaster's first step, whose work may be reused.
    """
    if family(learner.regressor) is None:
        return f"{type(learner.regressor).__name__} has no compiled form"
    cached = _CACHE.get(learner)
    if cached is not None and cached[0].matches(_Snapshot.of(learner.regressor)):
        return cached[1]
    form: Compiled | str
    try:
        form = _like_first(learner, first) or _compile(learner)
    except NotCompilable as reason:
        form = str(reason)
    _CACHE[learner] = (_Snapshot.of(learner.regressor), form)
    return form


def _like_first(learner: Learner, first: Learner | None) -> Compiled | None:
    """Linear models that were fitted together differ in their coefficients alone."""
    if first is None or first is learner or first.probe is not learner.probe:
        return None
    checked = compiled_form(first)
    if family(learner.regressor) != "linear" or not isinstance(checked, Compiled):
        return None
    regressor = learner.regressor
    if regressor.coef_.shape != checked.model.coefficients.shape:
        return None
    return checked.with_coefficients(regressor.coef_, regressor.intercept_)


def _compile(learner: Learner) -> Compiled:
    name = type(learner.regressor).__name__
    if learner.deferred:
        raise NotCompilable("a lag step lies inside or behind a step that is not from skts")
    prepared = learner.prepare(learner.probe)
    if sparse.issparse(prepared) and family(learner.regressor) == "xgboost":
        raise NotCompilable("XGBoost reads the zeros of a sparse matrix as missing values")

    columns = _trace_columns(learner, prepared)
    categories = {
        i: dtype.categories
        for i, dtype in enumerate(getattr(prepared, "dtypes", ()))
        if isinstance(dtype, pd.CategoricalDtype)
    }
    try:
        compiled = Compiled(flatten(learner.regressor, categories), columns, categories)
        known = compiled.known_part(prepared)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        # A new release of a library may store its model differently.
        raise NotCompilable(f"this {name} could not be read ({error!r})") from error
    if compiled.model.n_features != len(columns):
        raise NotCompilable(f"the columns that reach {name} could not be followed")
    actual = compiled.predict(known, learner.probe[learner.lagged].to_numpy())
    _check_agreement(compiled, actual, np.ravel(learner.regressor.predict(prepared)), name)
    return compiled


def _trace_columns(learner: Learner, prepared: Any) -> list[Traced | None]:
    """For each column of the regressor, the window of the target that it holds, if any."""
    # An encoding moves and renames text columns only, and leaves the names of lags in place.
    names = learner.probe.columns if learner.transformers else prepared.columns
    windows = {name: Traced(i) for i, name in enumerate(learner.lagged)}
    columns = [windows.get(name) for name in names]
    for transformer in learner.transformers:
        columns = trace(transformer, columns)
    return columns


def _check_agreement(
    compiled: Compiled, actual: np.ndarray, expected: np.ndarray, name: str
) -> None:
    if len(actual) != len(expected):
        raise NotCompilable(f"{name} gives several outputs per row")
    # Room for the order of a sum and the last bits of exp, in the precision of the library.
    tolerance = 1e-5 if compiled.model.single_precision_sum else 1e-9
    if not np.allclose(actual, expected, tolerance, tolerance * np.median(np.abs(expected))):
        raise NotCompilable(
            f"the compiled model differed from {name}.predict by up to "
            f"{np.abs(actual - expected).max():.3g}"
        )
