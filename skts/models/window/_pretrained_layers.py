"""The layers of the pretrained network. The folder `pretraining` derives their weights."""

from functools import cache
from importlib.resources import files

import numpy as np

from skts.models.window._pretrained_inputs import NetworkInputs
from skts.models.window._rows import ForecastRows

# Saved models name their file, so a released one must stay. New weights get a new name.
WEIGHTS_FILE = "_pretrained_1.npz"
# Untrained, the gaps between the quantiles are these, from the median down and then up.
GAPS = (0.55, 0.7, 0.85, 2.0) * 2
# The outputs are the log of the mean, the log of the spread, a shift and the gaps. A weight for
# each term follows them.
N_OUTPUTS = 3 + len(GAPS)
GAIN = 0.3
LOG_SPREADS = (-8.0, 10.0)
# The mean is trained only where the base is within this many units of zero.
NEAR_ZERO = 3


class PretrainedLayers:
    """A residual perceptron sums up each cutoff's past, and a smaller one answers each step."""

    def __init__(self, weights: dict[str, np.ndarray]) -> None:
        self._weights = weights

    def run(self, inputs: NetworkInputs, rows: ForecastRows) -> tuple[np.ndarray, np.ndarray]:
        """In units: the quantiles, counted from the base, and the mean, counted from zero."""
        context = self._linear("context", inputs.context)
        context = self._block("upper", self._block("lower", context))
        steps = rows.per_row(self._linear("summary", _silu(context)))
        steps += self._linear("query", inputs.query)
        outputs = self._linear("output", _silu(self._block("step", steps)))
        log_mean, log_spread, shift, gaps, weights = np.hsplit(outputs, [1, 2, 3, N_OUTPUTS])
        spread = np.exp(np.clip(log_spread, *LOG_SPREADS))
        median = GAIN * ((weights * inputs.terms).sum(axis=1, keepdims=True) + spread * shift)
        below, above = np.hsplit(np.logaddexp(0, gaps) * spread * GAPS, 2)
        quantiles = [median - below.cumsum(axis=1)[:, ::-1], median, median + above.cumsum(axis=1)]
        return np.hstack(quantiles), np.exp(np.clip(log_mean[:, 0], *LOG_SPREADS))

    def _linear(self, name: str, values: np.ndarray) -> np.ndarray:
        return values @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _block(self, name: str, values: np.ndarray) -> np.ndarray:
        hidden = self._linear(f"{name}.first", _silu(values))
        return values + self._linear(f"{name}.second", _silu(hidden))


@cache
def shipped_layers(name: str) -> PretrainedLayers:
    resource = files("skts.models.window").joinpath(name)
    with resource.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        # In double precision, a row's answer does not depend on the rows beside it.
        return PretrainedLayers({key: arrays[key].astype(np.float64) for key in arrays})


def _silu(values: np.ndarray) -> np.ndarray:
    """x times its logistic function, in a form that cannot overflow."""
    half = values / 2
    return half + half * np.tanh(half)
