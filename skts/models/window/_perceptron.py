"""A multilayer perceptron for quantiles. scikit-learn's has no pinball loss."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skts.models.window._quantiles import student_scores
from skts.models.window._table import TrainingTargets

_HIDDEN = (64, 64)
_BATCH = 256
_LEARNING_RATE = 4e-3
_WARM_UP_STEPS = 20
# The weight decay is 1 at this many values, and grows with the root of any shortfall, up to 5.
_VALUES_FOR_UNIT_DECAY = 12_000
# The share of inputs hidden from each example, so that no feature can be used to recall a date.
_DROPOUT = 0.25
# The pinball loss is rounded off within this distance of its corner.
_ROUNDED_WITHIN = 0.05
_SQUARED_WITHIN = 0.5
_SQUARED_WITHIN_FOR_MEAN = 30.0


@dataclass
class Perceptron:
    """Its outputs are a point forecast, then the quantiles at `levels`.

    `parameters` holds each layer's weights, then each layer's biases, then a linear shortcut from
    the inputs to all outputs. Untrained, it gives Student's quantiles around zero.
    """

    levels: tuple[float, ...]
    parameters: list[np.ndarray]

    @classmethod
    def train(
        cls,
        inputs: np.ndarray,
        examples: TrainingTargets,
        levels: tuple[float, ...],
        n_steps: int,
        rng: np.random.Generator,
    ) -> "Perceptron":
        """AdamW (Loshchilov and Hutter, 2019), with a learning rate that falls to zero."""
        sizes = [inputs.shape[1], *_HIDDEN, 1 + len(levels)]
        shapes = [*pairwise(sizes), *((size,) for size in sizes[1:]), (sizes[0], 1)]
        # All parameters are views of one array, so that a step of Adam is a few array operations.
        n_parameters = sum(int(np.prod(shape)) for shape in shapes)
        flat, gradient, momentum, power = np.zeros((4, n_parameters), dtype=np.float32)
        network = cls(levels, _views(flat, shapes))
        gradients = _views(gradient, shapes)
        for layer in range(len(_HIDDEN)):
            network.parameters[layer][:] = rng.standard_normal(shapes[layer]) / sizes[layer] ** 0.5

        totals = np.cumsum(examples.weights, dtype=np.float64)
        batches = np.searchsorted(totals, rng.random((n_steps, _BATCH)) * totals[-1])
        kept = rng.random((8 * _BATCH, sizes[0])) > _DROPOUT
        masks = (kept / (1 - _DROPOUT)).astype(np.float32)
        mask_starts = rng.integers(7 * _BATCH, size=n_steps)
        decay = float(np.clip(np.sqrt(_VALUES_FOR_UNIT_DECAY / examples.n_values), 1, 5))
        loss = _Loss(examples, levels)
        for step, (rows, start) in enumerate(zip(batches, mask_starts, strict=True), start=1):
            layers = network.forward(inputs[rows] * masks[start : start + _BATCH])
            network.backward(layers, loss.gradient(layers[-1], rows), gradients)
            momentum += 0.1 * (gradient - momentum)
            power += 0.01 * (gradient * gradient - power)
            rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / (n_steps + 1))
            debiasing = (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            flat *= 1 - rate * decay
            flat -= rate * debiasing * momentum / (np.sqrt(power) + 1e-6)
            if step % 100 == 0:  # a dead unit's momentum would decay into slow subnormal numbers
                momentum[np.abs(momentum) < 1e-20] = 0
        return cls(levels, [part.copy() for part in network.parameters])

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        # In double precision, a row's answer does not depend on the rows beside it.
        outputs = self.forward(inputs.astype(np.float64))[-1]
        outputs[:, 1:] += student_scores(self.levels)
        outputs[:, 1:].sort(axis=1)
        return outputs

    def forward(self, inputs: np.ndarray) -> list[np.ndarray]:
        """The inputs, the hidden layers and the outputs, less Student's quantiles."""
        depth = len(self.parameters) // 2
        layers = [inputs]
        for i in range(depth):
            values = layers[-1] @ self.parameters[i]
            values += self.parameters[depth + i]
            layers.append(np.maximum(values, 0, out=values) if i < depth - 1 else values)
        layers[-1] += inputs @ self.parameters[-1]
        return layers

    def backward(self, layers: list[np.ndarray], error: np.ndarray, into: list[np.ndarray]) -> None:
        """Write the gradient of each parameter, given that of the outputs."""
        depth = len(self.parameters) // 2
        np.matmul(layers[0].T, error.sum(axis=1, keepdims=True), out=into[-1])
        for i in reversed(range(depth)):
            np.matmul(layers[i].T, error, out=into[i])
            error.sum(axis=0, out=into[depth + i])
            if i:
                error = error @ self.parameters[i].T
                error *= layers[i] > 0


class _Loss:
    """Huber's loss for the point forecast, and the pinball loss for the quantiles."""

    def __init__(self, examples: TrainingTargets, levels: tuple[float, ...]) -> None:
        self._examples = examples
        self._offsets = np.append(0, student_scores(levels)).astype(np.float32)
        self._tilts = (0.5 - np.array(levels)).astype(np.float32)
        wants_mean = examples.wants_mean
        limits = np.where(wants_mean, _SQUARED_WITHIN_FOR_MEAN, _SQUARED_WITHIN)
        self._limits = limits.astype(np.float32)
        self._gains = np.where(wants_mean, 0.3, 1).astype(np.float32)

    def gradient(self, outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        errors = outputs + self._offsets - self._examples.targets[rows, None]
        gradient = np.clip(errors * (0.5 / _ROUNDED_WITHIN), -0.5, 0.5)
        gradient[:, 1:] += self._tilts
        # A quantile below zero is raised to zero later, so it is right where nothing was sold.
        gradient *= ~(self._examples.is_zero[rows, None] & (errors < -2 * _ROUNDED_WITHIN))
        limits = self._limits[rows]
        gradient[:, 0] = np.clip(errors[:, 0], -limits, limits) * self._gains[rows]
        return gradient


def _views(flat: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    parts = np.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
