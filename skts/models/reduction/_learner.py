"""A one-step regressor with the transformers that see the lags, and its compiled twin."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

from skts.features._window_features import supplying
from skts.models.reduction._compiled import Compiled, compile_learner
from skts.models.reduction._design import DEFERRED
from skts.models.reduction._encoding import Encoding, learn_encoding
from skts.models.reduction._flat_model import NotCompilable
from skts.models.reduction._flatten import family
from skts.models.reduction._steps import parts

_PROBE_ROWS = 64
_SPREAD_ROWS = 5000
_VALIDATION_SHARE = 0.1
_EARLY_STOPPING = (
    "early_stopping_rounds",
    "early_stopping_round",
    "early_stopping",
    "n_iter_no_change",
)

# Kept outside the learners so that it is never saved or copied: it is rebuilt, and checked again.
_COMPILED: "WeakKeyDictionary[Learner, Compiled | str]" = WeakKeyDictionary()


@dataclass
class Examples:
    """Training rows. `lateness` runs from 0 to 1 over each series' rows."""

    features: pd.DataFrame
    target: np.ndarray
    weight: np.ndarray | None
    rows: np.ndarray  # in the panel
    owners: np.ndarray  # offsets of each stretch's examples

    @property
    def lateness(self) -> np.ndarray:
        counts = np.diff(self.owners)
        numbers = np.arange(len(self.rows)) - np.repeat(self.owners[:-1], counts)
        return (numbers + 0.5) / np.repeat(counts, counts)

    def select(self, chosen: np.ndarray) -> "Examples":
        return Examples(
            self.features[chosen],
            self.target[chosen],
            None if self.weight is None else self.weight[chosen],
            self.rows[chosen],
            np.concatenate([[0], np.cumsum(chosen)])[self.owners],
        )


@dataclass(eq=False)
class Learner:
    transformers: list[Any]
    regressor: Any
    lagged: list[str]  # the column of each window
    encoding: Encoding | None = None
    probe: pd.DataFrame = field(default_factory=pd.DataFrame)  # rows to check the kernel on
    spreads: np.ndarray | None = None  # of the columns of a model with coefficients

    @property
    def deferred(self) -> list[str]:
        return [name for name in self.lagged if name.startswith(DEFERRED)]

    def fit_transformers(self, examples: Examples) -> Any:
        """Fit all but the regressor, and return the regressor's input."""
        self.keep_probe(examples.features)
        with self._without_deferred(examples.features) as prepared:
            for transformer in self.transformers:
                prepared = transformer.fit_transform(prepared, examples.target)
        if self.transformers or _holds_pipeline(self.regressor):
            return prepared
        self.encoding = learn_encoding(prepared, self.regressor)
        if family(self.regressor) == "xgboost" and "native" in self.encoding.styles.values():
            self.regressor.set_params(enable_categorical=True)
        return self.encoding.apply(prepared)

    def keep_probe(self, features: pd.DataFrame) -> None:
        """Keep some training rows, and as many with their lags mixed up, to reach rare leaves."""
        rng = np.random.default_rng(0)
        rows = np.tile(rng.integers(len(features), size=_PROBE_ROWS), 2)
        probe = features.take(rows)
        lags = probe[self.lagged].to_numpy(np.float64, copy=True)
        lags[_PROBE_ROWS:] = rng.permuted(lags[_PROBE_ROWS:], axis=0)
        mixed = pd.DataFrame(lags, columns=self.lagged)
        others = probe.drop(columns=self.lagged).reset_index(drop=True)
        self.probe = pd.concat([mixed, others], axis=1)[probe.columns].set_axis(probe.index)

    def fit(self, examples: Examples) -> "Learner":
        prepared = self.fit_transformers(examples)
        self._fit_regressor(prepared, examples)
        if hasattr(self.regressor, "coef_"):
            count = len(examples.rows)
            rows = np.random.default_rng(0).choice(count, min(count, _SPREAD_ROWS), replace=False)
            sample = prepared.iloc[rows] if hasattr(prepared, "iloc") else prepared[rows]
            dense = sample.toarray() if sparse.issparse(sample) else np.asarray(sample, float)
            self.spreads = np.nanstd(dense, axis=0)
        return self

    def refitted(self, examples: Examples) -> "Learner":
        """A copy whose regressor has seen only `examples`."""
        learner = replace(self, regressor=clone(self.regressor))
        learner._fit_regressor(self.prepare(examples.features), examples)
        return learner

    def prepare(self, features: pd.DataFrame) -> Any:
        """The regressor's input."""
        with self._without_deferred(features) as prepared:
            for transformer in self.transformers:
                prepared = transformer.transform(prepared)
        return prepared if self.encoding is None else self.encoding.apply(prepared)

    def predict(self, features: pd.DataFrame) -> np.ndarray:
        prepared = self.prepare(features)
        with self._without_deferred(features):
            return np.ravel(self.regressor.predict(prepared)).astype(np.float64)

    def compiled(self) -> Compiled | str:
        """The kernel's form of this learner, or the reason why there is none."""
        if self not in _COMPILED:
            try:
                _COMPILED[self] = compile_learner(self)
            except NotCompilable as reason:
                _COMPILED[self] = str(reason)
        return _COMPILED[self]

    def takes_missing(self) -> bool:
        """Whether rows with a missing covariate can be learned from."""
        inside = [part for step in (*self.transformers, self.regressor) for _, part in parts(step)]
        if any("Imputer" in type(part).__name__ for part in inside):
            return True
        return not hasattr(self.regressor, "__sklearn_tags__") or (
            get_tags(self.regressor).input_tags.allow_nan
        )

    @contextmanager
    def _without_deferred(self, features: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Move the columns of lag steps further down out of the table, to where they look."""
        if not (names := self.deferred):
            yield features
            return
        supplied = features[names].rename(columns=lambda name: name.removeprefix(DEFERRED))
        # Another thread or process would not see what is supplied.
        with supplying(supplied), parallel_config("sequential"):
            yield features.drop(columns=names)

    def _fit_regressor(self, prepared: Any, examples: Examples) -> None:
        regressor, target, weight = self.regressor, examples.target, examples.weight
        accepted, options = signature(regressor.fit).parameters, {}
        if _stops_early(regressor):
            late = examples.lateness > 1 - _VALIDATION_SHARE
            if not late.any():
                raise ValueError(
                    "Early stopping holds out the latest tenth of each series, and these are "
                    "too short for that. Turn it off."
                )
            options = _validation_options(regressor, prepared[late], target[late])
            if weight is not None:
                name = (
                    "eval_sample_weight"
                    if "eval_sample_weight" in accepted
                    else "sample_weight_eval_set"
                )
                options[name], weight = [weight[late]], weight[~late]
            prepared, target = prepared[~late], target[~late]
        if weight is not None:
            takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
            if "sample_weight" not in accepted and not takes_any:
                raise ValueError(
                    f"{type(regressor).__name__} takes no sample_weight. Leave the weights out, "
                    "or use a regressor that takes them."
                )
            options["sample_weight"] = weight
        with self._without_deferred(examples.features):
            regressor.fit(prepared, target, **options)


def configured(estimator: Any, seed: int) -> Any:
    """A clone that repeats its results and keeps quiet, unless told otherwise."""
    estimator = clone(estimator)
    for _, part in parts(estimator):
        params = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        kind = family(part)
        # LightGBM and XGBoost have fixed seeds of their own.
        if kind == "lightgbm":
            if not {"verbose", "verbosity"} & set(params):
                part.set_params(verbose=-1)
        elif kind != "xgboost" and params.get("random_state", 0) is None:
            part.set_params(random_state=seed % 2**32)
    return estimator


def _holds_pipeline(regressor: Any) -> bool:
    """Whether a meta-estimator holds a Pipeline, which will want the columns as they are."""
    return any(hasattr(part, "steps") for _, part in parts(regressor))


def _stops_early(regressor: Any) -> bool:
    if family(regressor) not in ("lightgbm", "xgboost"):
        return False
    params = regressor.get_params()
    return any((params.get(name) or 0) > 0 for name in _EARLY_STOPPING)


def _validation_options(regressor: Any, features: Any, target: np.ndarray) -> dict[str, Any]:
    if family(regressor) == "xgboost":
        return {"eval_set": [(features, target)], "verbose": False}
    if "eval_X" in signature(regressor.fit).parameters:  # LightGBM 4.7 and later
        return {"eval_X": features, "eval_y": target}
    return {"eval_set": [(features, target)]}
