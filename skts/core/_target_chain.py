"""A forecaster's target transformers, applied in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from skts.core._panel import Panel
from skts.core._params import check_params
from skts.core._target import TargetStep, TargetTransformer

_LINEAR_SCALERS = ("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")


class _ScikitLearnTarget(TargetTransformer):
    """Adapts an ordinary invertible transformer, fitted on the values of all series together."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    @property
    def _keeps_means(self) -> bool:  # type: ignore[override]
        return is_linear_scaler(self.transformer)

    def _learn(self, history: Panel) -> dict[int, str]:
        if not self._states:
            self.transformer.fit(history.y[~np.isnan(history.y), None], None)
        self._states |= dict.fromkeys(history.ids.tolist())
        return {}

    def _forward(self, history: Panel) -> np.ndarray:
        values = _on_present(self.transformer.transform, history.y)
        if (broken := ~np.isfinite(values) & ~np.isnan(history.y)).any():
            raise ValueError(
                f"The target transformer {self.transformer!r} has no finite result for "
                f"{history.y[broken][0]:g} at {history.describe_row(int(broken.argmax()))}. "
                "Choose one that is defined for all the data."
            )
        return values

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        return _on_present(self.transformer.inverse_transform, values)


def is_linear_scaler(transformer: Any) -> bool:
    return type(transformer).__name__ in _LINEAR_SCALERS


def _on_present(function: Any, values: np.ndarray) -> np.ndarray:
    result = np.full(values.shape, np.nan)
    present = ~np.isnan(values)
    if present.any():
        result[present] = np.asarray(function(values[present][:, None])).ravel()
    return result


def listed_transformers(parameter: Any) -> list[Any]:
    """The items of a `target_transformer`, which may be None, one item or a list."""
    given = parameter if isinstance(parameter, list | tuple) else [parameter]
    return [item for item in given if item is not None]


def place_of_auto(parameter: Any) -> int | None:
    """How many transformers stand before "auto" in a `target_transformer`; None without it."""
    places = [i for i, item in enumerate(listed_transformers(parameter)) if isinstance(item, str)]
    if len(places) > 1:
        raise ValueError('target_transformer lists "auto" more than once. Keep one.')
    return places[0] if places else None


@dataclass
class TargetChain:
    transformers: list[TargetTransformer]

    @classmethod
    def of(cls, parameter: Any) -> "TargetChain":
        """Unfitted copies of what was given as `target_transformer`, without any "auto"."""
        given = listed_transformers(parameter)
        copies = [clone(transformer) for transformer in given if not isinstance(transformer, str)]
        chain = [t if isinstance(t, TargetTransformer) else _ScikitLearnTarget(t) for t in copies]
        for transformer in chain:
            check_params(transformer)
        return cls(chain)

    @property
    def steps(self) -> list[TargetStep]:
        return [TargetStep(transformer) for transformer in self.transformers]

    @property
    def is_rowwise(self) -> bool:
        return all(step.is_rowwise for step in self.steps)

    @property
    def keeps_means(self) -> bool:
        return all(step.keeps_means for step in self.steps)

    @property
    def uses_wall_clock(self) -> bool:
        return any(step.uses_wall_clock for step in self.steps)

    @property
    def adjusts_bias(self) -> bool:
        return any(step.adjusts_bias for step in self.steps)

    @property
    def has_bounds(self) -> bool:
        """Whether `bound` can change a value."""
        return any(step.is_bound for step in self.steps[:1])

    @property
    def memory(self) -> int:
        return max((step.memory for step in self.steps), default=0)

    def copy(self) -> "TargetChain":
        """A fitted chain that can learn new series without changing this one."""
        return TargetChain([step.copy() for step in self.steps])

    def exposed(self) -> list[Any]:
        """The fitted transformers, as the user gave them."""
        return [
            t.transformer if isinstance(t, _ScikitLearnTarget) else t for t in self.transformers
        ]

    def forward(
        self,
        history: Panel,
        first_new: int,
        refused: dict[int, str],
        relearned: np.ndarray | None = None,
    ) -> tuple[list[np.ndarray], dict[int, str]]:
        """The target before and after each transformer, and all series refused so far.

        Series from id `first_new` on are learned first, and so are the ids in `relearned`. A
        refused series holds NaN from there on.
        """
        stages = [history.y]
        refused = dict(refused)
        unlearned = history.ids[first_new:]
        if relearned is not None:
            unlearned = np.concatenate([relearned, unlearned])
        for step in self.steps:
            if first_new == 0:
                step.start(history.layout)
            step.relabel(history.layout)
            panel = history.with_y(stages[-1])
            if len(new := _without(unlearned, refused)):
                refused |= step.learn(panel.select(new))
            values = np.full(len(history), np.nan)
            if len(usable := _without(history.ids, refused)):
                values[history.rows_of(usable)] = step.forward(panel.select(usable))
            stages.append(values)
        return stages, refused

    def inverse(
        self, values: np.ndarray, stages: list[Panel], future: Panel, down_to: int = 0
    ) -> np.ndarray:
        """Map forecasts back to stage `down_to`; stage 0 is the target as given."""
        for i in reversed(range(down_to, len(self.transformers))):
            values = self.steps[i].inverse(values, stages[i], future)
        return values

    def inverse_fitted(self, values: np.ndarray, stages: list[Panel], is_mean: bool) -> np.ndarray:
        """Map one-step predictions of the history back."""
        for i, step in reversed(list(enumerate(self.steps))):
            if is_mean and step.adjusts_bias:
                output = stages[i + 1]
                variance = output.per_row(output.mean((output.y - values[:, 0]) ** 2))
                values = step.inverse_mean(values, variance[:, None], output)
            else:
                values = step.inverse_fitted(values, stages[i])
        return values

    def bound(self, values: np.ndarray, rows: Panel) -> np.ndarray:
        """Apply the bounds that lead the chain, and so are in the target's own units."""
        for step in self.steps:
            if not step.is_bound:
                break
            values = step.inverse(values, rows, rows)
        return values


def _without(ids: np.ndarray, refused: dict[int, str]) -> np.ndarray:
    return ids[~np.isin(ids, list(refused))] if refused else ids
