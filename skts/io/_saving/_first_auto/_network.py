"""A small neural network that maps a window to the whole horizon, for all series at once.

scikit-learn's has neither the absolute loss nor a way to skip unknown targets.
"""

from dataclasses import dataclass, field

import numpy as np

from skts.core._panel import Panel
from skts.io._saving._first_auto._windows import Windows, WindowSource

_LARGEST_INPUT = 8


@dataclass
class Network:
    """Each of `nets` lists the layers' weights, their biases, and a linear shortcut."""

    n_nets: int
    nets: list[list[np.ndarray]] = field(default_factory=list)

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
