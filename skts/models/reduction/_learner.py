"""A regressor together with the transformers that see the lags."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy import sparse
from sklearn.base import clone

from skts.features._window_features import supplying
from skts.models.reduction._design import DEFERRED
from skts.models.reduction._encoding import Encoding, declare_categories, learn_encoding
from skts.models.reduction._fitting import fit_regressor, fit_transform, safe_input, transform
from skts.models.reduction._steps import parts
from skts.models.reduction._traits import imputes, takes_missing

# Enough rows to notice a model that was read wrongly, and few enough to predict in no time.
_PROBE_ROWS = 64
# This many rows give a column's standard deviation to about 1%.
_SPREAD_ROWS = 5000


@dataclass
class Examples:
    """Training rows, in order of series and time."""

    features: pd.DataFrame
    target: np.ndarray
    weight: np.ndarray | None
    rows: np.ndarray  # in the panel
    offsets: np.ndarray  # where the examples of each series start

    def select(self, chosen: np.ndarray) -> "Examples":
        """The rows at which the mask `chosen` is set."""
        return Examples(
            self.features[chosen],
            self.target[chosen],
            None if self.weight is None else self.weight[chosen],
            self.rows[chosen],
            np.concatenate([[0], np.cumsum(chosen)])[self.offsets],
        )


@dataclass(eq=False)
class Learner:
    """Turns a table of features into predictions: transformers, an encoding, the regressor."""

    transformers: list[Any]
    regressor: Any
    lagged: list[str]  # the column of each window of the target
    encoding: Encoding | None = None  # of text columns, where no transformer sees to them
    probe: pd.DataFrame = field(default_factory=pd.DataFrame)  # rows to check the kernel on
    spreads: np.ndarray | None = None  # standard deviations of the columns of a linear model
    fit_params: dict[str, Any] = field(default_factory=dict)

    @property
    def deferred(self) -> list[str]:
        """The columns that belong to lag steps inside the transformers or the regressor."""
        return [name for name in self.lagged if name.startswith(DEFERRED)]

    def unfitted(self) -> "Learner":
        """A copy with clones of the transformers and the regressor."""
        transformers = [clone(transformer) for transformer in self.transformers]
        return Learner(transformers, clone(self.regressor), self.lagged, fit_params=self.fit_params)

    def fit(self, examples: Examples, fit_params: Mapping[str, Any] | None = None) -> "Learner":
        """Fit the transformers and the regressor, and keep `fit_params` for later refits."""
        fit_params = {**self.fit_params, **(fit_params or {})}
        prepared = self.fit_transformers(examples)
        self.fit_regressor(prepared, examples, fit_params)
        # Callbacks cannot be saved. If one stopped the fit, the regressor has kept the rounds.
        self.fit_params = {name: fit_params[name] for name in fit_params if name != "callbacks"}
        if hasattr(self.regressor, "coef_"):
            self.spreads = column_spreads(prepared)
        return self

    def fit_transformers(self, examples: Examples) -> Any:
        """Fit all but the regressor, and return the regressor's input."""
        self.probe = _probe_rows(examples.features, self.lagged)
        with self._without_deferred(examples.features) as prepared:
            for transformer in self.transformers:
                prepared = fit_transform(transformer, prepared, examples.target, examples.weight)
        if self.transformers or holds_pipeline(self.regressor):
            return prepared
        self.encoding = learn_encoding(prepared, self.regressor)
        declare_categories(self.regressor, self.encoding)
        return self.encoding.apply(prepared)

    def fit_regressor(
        self, prepared: Any, examples: Examples, fit_params: Mapping[str, Any]
    ) -> None:
        """Fit the regressor on `prepared`, which is its input for `examples`."""
        with self._without_deferred(examples.features):
            fit_regressor(
                self.regressor,
                prepared,
                examples.target,
                examples.weight,
                examples.offsets,
                fit_params,
            )

    def refitted(self, examples: Examples) -> "Learner":
        """A copy with the same transformers, whose regressor has seen only `examples`."""
        learner = replace(self, regressor=clone(self.regressor))
        prepared = self.prepare(examples.features)
        learner.fit_regressor(prepared, examples, self.fit_params)
        return learner

    def prepare(self, features: pd.DataFrame) -> Any:
        """The regressor's input."""
        with self._without_deferred(features) as prepared:
            for transformer in self.transformers:
                prepared = transform(transformer, prepared)
        return prepared if self.encoding is None else self.encoding.apply(prepared)

    def predict(self, features: pd.DataFrame) -> np.ndarray:
        """One number for each row."""
        prepared = self.prepare(features)
        # Only a meta-estimator's transformers would overwrite the rows that it predicts.
        if self.encoding is None and not self.transformers:
            prepared = safe_input(self.regressor, prepared)
        with self._without_deferred(features):
            predictions = np.ravel(self.regressor.predict(prepared)).astype(np.float64)
        if len(predictions) != len(features):
            raise ValueError(
                f"{type(self.regressor).__name__} gives {len(predictions) // len(features)} "
                "outputs per row, and a forecaster's regressor must give one. For several "
                "quantiles, fit one output and use forecast(level=...) or predict_quantiles, or "
                "fit a forecaster for each quantile."
            )
        return predictions

    def takes_missing(self) -> bool:
        """Whether a row with a missing covariate can be learned from and predicted."""
        steps = (*self.transformers, self.regressor)
        return any(map(imputes, steps)) or takes_missing(self.regressor)

    @contextmanager
    def _without_deferred(self, features: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Take the deferred columns out of the table, and supply them to their lag steps."""
        if not (names := self.deferred):
            yield features
            return
        supplied = features[names].rename(columns=lambda name: name.removeprefix(DEFERRED))
        # Another thread or process would not see what is supplied.
        with supplying(supplied), parallel_config("sequential"):
            yield features.drop(columns=names)


def column_spreads(table: Any) -> np.ndarray:
    """The standard deviation of each column, from a sample of the rows."""
    n_rows = table.shape[0]
    rows = np.random.default_rng(0).choice(n_rows, min(n_rows, _SPREAD_ROWS), replace=False)
    sample = table.iloc[rows] if hasattr(table, "iloc") else table[rows]
    dense = sample.toarray() if sparse.issparse(sample) else np.asarray(sample, float)
    return np.nanstd(dense, axis=0)


def _probe_rows(features: pd.DataFrame, lagged: list[str]) -> pd.DataFrame:
    """Some training rows, and as many with their lags mixed up, to reach rare leaves."""
    rng = np.random.default_rng(0)
    rows = np.tile(rng.integers(len(features), size=_PROBE_ROWS), 2)
    probe = features.take(rows)
    lags = probe[lagged].to_numpy(np.float64, copy=True)
    lags[_PROBE_ROWS:] = rng.permuted(lags[_PROBE_ROWS:], axis=0)
    mixed = pd.DataFrame(lags, columns=lagged)
    others = probe.drop(columns=lagged).reset_index(drop=True)
    return pd.concat([mixed, others], axis=1)[probe.columns].set_axis(probe.index)


def holds_pipeline(regressor: Any) -> bool:
    """Whether a meta-estimator holds a Pipeline, which will want the columns as they are."""
    return any(hasattr(part, "steps") for _, part in parts(regressor))
