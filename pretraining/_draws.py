"""Random settings and random processes, for many series at once."""

import numpy as np
from numba import njit


class Draws:
    """A setting is a column with a row for each series. A process has a column for each step."""

    def __init__(self, n_series: int, length: int, rng: np.random.Generator) -> None:
        self.shape = (n_series, length)
        self.rng = rng
        self.time = np.arange(length, dtype=np.float32)

    def uniform(self, low: float, high: float) -> np.ndarray:
        return self.rng.uniform(low, high, (self.shape[0], 1)).astype(np.float32)

    def log_uniform(self, low: float, high: float) -> np.ndarray:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def chance(self, probability: float) -> np.ndarray:
        return self.uniform(0, 1) < probability

    def sometimes(self, probability: float, low: float, high: float) -> np.ndarray:
        """A size between `low` and `high` with this probability, and otherwise zero."""
        return self.chance(probability) * self.log_uniform(low, high)

    def noise(self) -> np.ndarray:
        return self.rng.standard_normal(self.shape, dtype=np.float32)

    def events(self, mean_gap: np.ndarray) -> np.ndarray:
        return self.rng.random(self.shape, dtype=np.float32) * mean_gap < 1

    def wander(self, memory: np.ndarray, volatility: np.ndarray | float = 1.0) -> np.ndarray:
        """A stationary AR(1), of variance 1 at a volatility of 1."""
        shocks = self.noise() * volatility
        shocks[:, 1:] *= np.sqrt(-np.expm1(-2 / memory))
        return decayed(shocks, memory)

    def cycle(self, period: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """An AR(2) with complex roots, of variance 1."""
        damping = np.exp(-1 / memory)
        first = 2 * damping * np.cos(2 * np.pi / period)
        return standardized(_autoregress(self.noise(), first, -(damping**2)))

    def pattern(self, period: float, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """A repeating shape of variance 1: smooth, jagged, on and off, or with peaks."""
        size = round(period)
        is_long = size >= 60
        harmonics = np.maximum(np.arange(size // 2 + 1), 1)
        heights = harmonics ** -self.uniform(0.7 if is_long else 0.0, 2.5)
        real, imaginary = self.rng.standard_normal((2, *heights.shape))
        shape = standardized(np.fft.irfft(heights * (real + 1j * imaginary), size))
        shape = np.where(self.chance(0.15), np.tanh(3 * shape), shape)
        peaks = standardized(np.exp(shape)) * np.where(self.chance(0.7), 1, -1)
        shape = np.where(self.chance(0.25), peaks, shape)
        spikes = (self.rng.random(shape.shape) < 2 / size) * self.rng.normal(1, 3, shape.shape)
        shape = standardized(shape + spikes * self.chance(0.05 if is_long else 0.3))
        places = np.rint((self.time + shift) * (size / period)).astype(np.int64) % size
        places = np.broadcast_to(places, self.shape)
        return np.take_along_axis(shape.astype(np.float32), places, axis=1)


def decayed(shocks: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """Each shock lingers, and falls to 1/e in `memory` steps."""
    return _autoregress(shocks, np.exp(-1 / memory), np.zeros_like(memory))


def held(values: np.ndarray, is_new: np.ndarray) -> np.ndarray:
    """Each value stays until the next new one."""
    columns = np.maximum.accumulate(is_new * np.arange(values.shape[1]), axis=1)
    return np.take_along_axis(values, columns, axis=1)


def standardized(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=1, keepdims=True)
    return values / (values.std(axis=1, keepdims=True) + 1e-9)


@njit
def _autoregress(shocks: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    values = shocks.copy()
    for i in range(len(values)):
        values[i, 1] += first[i, 0] * values[i, 0]
        for t in range(2, values.shape[1]):
            values[i, t] += first[i, 0] * values[i, t - 1] + second[i, 0] * values[i, t - 2]
    return values
