"""A small neural network that maps a window to the whole horizon, for all series at once.

scikit-learn's has neither the absolute loss nor a way to skip unknown targets.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from skts.compose.automatic._windows import Windows, WindowSource
from skts.core._panel import Panel

_HIDDEN = (128, 128)
_BATCH = 256
_EPOCHS = 20
_STEPS = (200, 2500)
_LEARNING_RATE = 3e-3
_WARM_UP_STEPS = 30
_DECAY = 1.0
# Errors under this size have squared loss, so that the absolute loss has a gradient at zero.
_ROUNDED_WITHIN = 0.1
_LARGEST_INPUT = 8


@dataclass
class Network:
    """Each of `nets` lists the layers' weights, their biases, and a linear shortcut."""

    n_nets: int
    nets: list[list[np.ndarray]] = field(default_factory=list)

    def learn(self, source: WindowSource, seed: int, n_jobs: int | None) -> "Network":
        from threadpoolctl import threadpool_limits

        rng = np.random.default_rng(seed)
        stops, weights = source.examples(rng)
        windows, ahead = source.cut_in_batches(stops), np.arange(source.survey.horizon)
        which = np.arange(len(stops))[:, None]
        targets = source.targets(windows, which, ahead, _base(windows, source))
        weights = weights * source.importance(windows)
        mask = (np.isfinite(targets) * (weights / weights.mean())[:, None]).astype(np.float32)
        data = _inputs(windows, source.season), np.nan_to_num(targets), mask
        # Matrices this small run slower on several threads.
        with threadpool_limits(1, "blas"):
            nets = [_train(*data, source.intermittent[stops], rng) for _ in range(self.n_nets)]
        return Network(self.n_nets, nets)

    def predict(
        self, source: WindowSource, windows: Windows, which: np.ndarray, future: Panel
    ) -> np.ndarray:
        """The scaled forecast of each future row, from the window `which` of that row."""
        inputs = _inputs(windows, source.season).astype(np.float64)
        outputs = np.mean([_forward(net, inputs)[-1] for net in self.nets], axis=0)
        return (outputs + _base(windows, source))[which, future.row_numbers()]


def _base(windows: Windows, source: WindowSource) -> np.ndarray:
    """The network corrects the seasonal naive forecast."""
    return windows.values[:, np.arange(source.survey.horizon) % source.season - source.season]


def _inputs(windows: Windows, season: int) -> np.ndarray:
    changes = np.clip(windows.changes(season), -_LARGEST_INPUT, _LARGEST_INPUT)
    pattern = windows.values[:, -season:]
    amplitude = np.maximum(np.abs(pattern).mean(axis=1, keepdims=True), 1)
    return np.hstack([changes, pattern / amplitude, np.log(amplitude), windows.traits])


def _forward(net: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    depth, layers = len(net) // 2, [inputs]
    for i in range(depth - 1):
        layers.append(np.maximum(layers[-1] @ net[i] + net[depth + i], 0))
    return [*layers, layers[-1] @ net[depth - 1] + net[-2] + inputs @ net[-1]]


def _backward(
    net: list[np.ndarray], layers: list[np.ndarray], error: np.ndarray, into: list[np.ndarray]
) -> None:
    depth = len(net) // 2
    np.matmul(layers[0].T, error, out=into[-1])
    for i in reversed(range(depth)):
        np.matmul(layers[i].T, error, out=into[i])
        error.sum(axis=0, out=into[depth + i])
        if i:
            error = (error @ net[i].T) * (layers[i] > 0)


def _train(
    inputs: np.ndarray,
    targets: np.ndarray,
    mask: np.ndarray,
    wants_mean: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """AdamW on the absolute loss, or on the squared loss in the rows that want a mean."""
    sizes = [inputs.shape[1], *_HIDDEN, targets.shape[1]]
    shapes = [*pairwise(sizes), *((size,) for size in sizes[1:]), (sizes[0], sizes[-1])]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    flat, slope, momentum, power = np.zeros((4, ends[-1]), dtype=np.float32)
    net, gradients = (
        [part.reshape(shape) for part, shape in zip(np.split(v, ends[:-1]), shapes, strict=True)]
        for v in (flat, slope)
    )
    for i in range(len(_HIDDEN)):
        net[i][:] = rng.standard_normal(shapes[i]) / np.sqrt(sizes[i])
    gain = np.where(wants_mean, 0.5, 1 / _ROUNDED_WITHIN).astype(np.float32)[:, None]
    limit = np.where(wants_mean, 20, 1).astype(np.float32)[:, None]

    n_steps = int(np.clip(_EPOCHS * len(inputs) // _BATCH, *_STEPS))
    for step in range(1, n_steps + 1):
        rows = rng.integers(len(inputs), size=_BATCH)
        layers = _forward(net, inputs[rows])
        error = np.clip((layers[-1] - targets[rows]) * gain[rows], -limit[rows], limit[rows])
        _backward(net, layers, error * mask[rows], gradients)
        momentum += 0.1 * (slope - momentum)
        power += 0.01 * (slope * slope - power)
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / (n_steps + 1))
        unbiased = (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        flat *= 1 - rate * _DECAY
        flat -= rate * unbiased * momentum / (np.sqrt(power) + 1e-6)
        if step % 100 == 0:  # a dead unit's momentum would decay into slow subnormal numbers
            momentum[np.abs(momentum) < 1e-20] = 0
    return [part.copy() for part in net]
