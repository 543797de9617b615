"""Cubic regression splines, open or cyclic, in a basis that makes their penalty diagonal."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Spline:
    """A basis whose curves average zero over the training data.

    `values` holds each curve at the knots, and `roughness` its integrated squared second
    derivative. Past its end knots an open curve goes on along its tangent, with a slope that
    halves every `half_life`: 0 holds it flat and infinity keeps it straight.
    """

    knots: np.ndarray
    values: np.ndarray
    roughness: np.ndarray
    cyclic: bool
    half_life: float

    def basis(self, x: np.ndarray) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        if self.cyclic:
            return CubicSpline(self.knots, self.values, bc_type="periodic")(x)
        curves = CubicSpline(self.knots, self.values, bc_type="natural")
        inside = np.clip(x, self.knots[0], self.knots[-1])
        basis = curves(inside)
        outside = x != inside
        if outside.any():
            beyond = (x - inside)[outside]
            reach = np.sign(beyond) * damp(np.abs(beyond), self.half_life)
            basis[outside] += reach[:, None] * curves(inside[outside], 1)
        return basis

    def last_slopes(self) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.values, bc_type="natural")(self.knots[-1], 1)


def damp(distance: np.ndarray, half_life: float) -> np.ndarray:
    """How far a unit slope that halves every `half_life` climbs over `distance`."""
    if np.isinf(half_life):
        return distance
    if half_life == 0:
        return np.zeros_like(distance)
    rate = np.log(2) / half_life
    return -np.expm1(-rate * distance) / rate


def open_spline(x: np.ndarray, size: int, half_life: float) -> Spline:
    """A natural spline with `size` knots at the quantiles of the distinct values of `x`."""
    knots = np.quantile(np.unique(x), np.linspace(0, 1, size))
    return _diagonalise(x, knots, np.eye(size), cyclic=False, half_life=half_life)


def cyclic_spline(x: np.ndarray, size: int, period: float) -> Spline:
    """A periodic spline with `size` evenly spaced knots, the first at 0."""
    values = np.eye(size)[np.arange(size + 1) % size]
    return _diagonalise(x, np.linspace(0, period, size + 1), values, cyclic=True, half_life=0.0)


def _diagonalise(
    x: np.ndarray, knots: np.ndarray, values: np.ndarray, *, cyclic: bool, half_life: float
) -> Spline:
    from scipy.interpolate import CubicSpline

    unit = (knots - knots[0]) / (knots[-1] - knots[0])
    bends = CubicSpline(unit, values, bc_type="periodic" if cyclic else "natural")(unit, 2)
    # Second derivatives are linear between knots, so their products integrate exactly.
    left = bends[:-1]
    right = bends[1:]
    widths = np.diff(unit)[:, None]
    cross = left.T @ (widths * right)
    penalty = (left.T @ (widths * left) + right.T @ (widths * right)) / 3 + (cross + cross.T) / 6

    cardinal = Spline(knots, values, np.zeros(0), cyclic, half_life)
    distinct, counts = np.unique(x, return_counts=True)
    blocks = np.array_split(np.arange(len(distinct)), len(distinct) // 20_000 + 1)
    sums = sum(counts[rows] @ cardinal.basis(distinct[rows]) for rows in blocks)
    centred = np.linalg.qr(np.reshape(sums, (-1, 1)), mode="complete")[0][:, 1:]
    roughness, rotation = np.linalg.eigh(centred.T @ penalty @ centred)
    roughness = np.maximum(roughness / roughness[-1], 1e-14)
    if not cyclic:
        roughness[0] = 0.0  # The straight line.
    curves = values @ centred @ rotation * np.sqrt(values.shape[1])
    # An eigenvector's sign is arbitrary; fixing it keeps the coefficients the same everywhere.
    curves *= np.where(np.arange(len(curves)) ** 1.5 @ curves < 0, -1.0, 1.0)
    return Spline(knots, curves, roughness, cyclic, half_life)
