"""Reconciliation by generalised least squares: OLS, weighted least squares and MinT.

The covariance of the base errors is held as a diagonal plus a low-rank product, and the sums as
sparse constraints, so nothing of size nodes by nodes is ever formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skts.compose.hierarchy._structure import Hierarchy
from skts.core._errors import warn_fallback

# A series that was fitted exactly gets this share of the typical variance, and so stays put.
_VARIANCE_FLOOR = 1e-10
_LEAST_SHRINKAGE = 1e-6
_MAX_PIVOTS = 1000


@dataclass
class ErrorCovariance:
    """`diag(diagonal) + factor @ factor.T`, over all nodes."""

    diagonal: np.ndarray
    factor: np.ndarray

    @classmethod
    def independent(cls, variances: np.ndarray) -> "ErrorCovariance":
        return cls(variances, np.empty((len(variances), 0)))

    def times(self, vectors: np.ndarray) -> np.ndarray:
        product = self.diagonal[:, None] * vectors
        if self.factor.size:
            product += self.factor @ (self.factor.T @ vectors)
        return product


def mean_squares(residuals: np.ndarray, hierarchy: Hierarchy) -> ErrorCovariance:
    """Weights from each node's mean squared residual. `residuals` is nodes by steps."""
    count = (~np.isnan(residuals)).sum(axis=1)
    variances = np.nansum(residuals**2, axis=1) / np.where(count > 0, count, np.nan)
    return ErrorCovariance.independent(_usable(variances, hierarchy))


def shrunk_covariance(residuals: np.ndarray, hierarchy: Hierarchy) -> ErrorCovariance:
    """The sample covariance, with its correlations shrunk as Schäfer and Strimmer (2005) do."""
    unit, variances = standardize(residuals)
    variances = _usable(variances, hierarchy)
    factor = narrowed(unit)
    shrinkage = _shrinkage(unit, factor)
    explained = (1 - shrinkage) * unit.any(axis=1)
    return ErrorCovariance(
        variances * (1 - explained), factor * np.sqrt(variances * explained)[:, None]
    )


def standardize(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose products are the correlations, and the variances.

    A missing residual counts as the mean, which keeps the correlations positive semi-definite.
    """
    seen = ~np.isnan(residuals)
    residuals = residuals[:, seen.any(axis=0)]
    seen = seen[:, seen.any(axis=0)]
    count = seen.sum(axis=1)
    means = np.nansum(residuals, axis=1) / np.maximum(count, 1)
    centred = np.where(seen, residuals - means[:, None], 0.0)
    squares = np.einsum("ij,ij->i", centred, centred)
    centred /= np.sqrt(np.where(squares > 0, squares, 1.0))[:, None]
    return centred, squares / np.where(count > 1, count - 1, np.nan)


def narrowed(factor: np.ndarray) -> np.ndarray:
    """A factor with the same `factor @ factor.T` and no more columns than rows."""
    if factor.shape[1] <= len(factor):
        return factor
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


def _shrinkage(unit: np.ndarray, factor: np.ndarray) -> float:
    """The summed variance of the off-diagonal correlations over their summed squares."""
    n_steps = unit.shape[1]
    squares = unit**2
    strength = np.sum((factor.T @ factor) ** 2) - unit.any(axis=1).sum()
    if n_steps < 3 or strength <= 0:
        return 1.0
    products = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
    noise = (n_steps * products - strength) / (n_steps - 1)
    return float(np.clip(noise / strength, _LEAST_SHRINKAGE, 1))


def _usable(variances: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """Replace unknown variances by their level's median, and lift zeros."""
    sizes = hierarchy.summing_matrix().sum(axis=1)
    per_series = (variances / sizes)[np.nan_to_num(variances) > 0]
    typical = np.median(per_series) if len(per_series) else 1.0
    variances = variances.copy()
    for nodes in map(hierarchy.nodes, range(hierarchy.bottom + 1)):
        own = variances[nodes]
        unknown = np.isnan(variances[nodes])
        own[unknown] = typical * sizes[nodes] if unknown.all() else np.median(own[~unknown])
    return np.maximum(variances, _VARIANCE_FLOOR * typical * sizes)


class Projection:
    """Moves values as little as the covariance allows, so that they add up.

    With constraints C and covariance W, the result is `y - W C' (C W C')^-1 C y`.

    The bottom series in `zeros` are held at zero.
    """

    def __init__(
        self, hierarchy: Hierarchy, covariance: ErrorCovariance, zeros: np.ndarray | None = None
    ) -> None:
        from scipy.linalg import cho_factor
        from scipy.sparse.linalg import splu

        self.first = hierarchy.n_aggregates
        self.covariance = covariance
        sums = hierarchy.summing_matrix()[: self.first]
        # Eliminating the finest levels first keeps the factors about as sparse as the sums.
        order = np.argsort(-np.repeat(*[np.diff(hierarchy.offsets)[:-1]] * 2), kind="stable")
        constraints = sparse.hstack([sparse.eye_array(self.first), -sums], format="csr")[order]
        if zeros is not None:
            pinned = sparse.eye_array(hierarchy.n_nodes, format="csr")[self.first + zeros]
            constraints = sparse.vstack([pinned, constraints], format="csr")
        self.constraints = constraints
        self.sparse_part = splu(
            (constraints @ sparse.diags_array(covariance.diagonal) @ constraints.T).tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        if covariance.factor.size:  # Woodbury's identity
            self.loadings = constraints @ covariance.factor
            self.solved = self.sparse_part.solve(self.loadings)
            self.core = cho_factor(np.eye(self.solved.shape[1]) + self.loadings.T @ self.solved)

    def __call__(self, base: np.ndarray) -> np.ndarray:
        """The reconciled bottom series, for each column of values of all nodes."""
        return self.solve(base)[0]

    def solve(self, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reconciled bottom series and the Lagrange multipliers, those of `zeros` first."""
        from scipy.linalg import cho_solve

        multipliers = self.sparse_part.solve(-(self.constraints @ base))
        if self.covariance.factor.size:
            multipliers -= self.solved @ cho_solve(self.core, self.loadings.T @ multipliers)
        moves = self.covariance.times(self.constraints.T @ multipliers)
        return base[self.first :] + moves[self.first :], multipliers


def reconcile(
    hierarchy: Hierarchy, covariance: ErrorCovariance, base: np.ndarray, non_negative: bool
) -> np.ndarray:
    """The bottom series of the coherent values nearest to each column of `base`."""
    bottom = Projection(hierarchy, covariance)(base)
    if non_negative:
        for column in np.flatnonzero((bottom < 0).any(axis=0)):
            start = bottom[:, column] < 0
            bottom[:, column] = _non_negative(hierarchy, covariance, base[:, [column]], start)
    return bottom


def _non_negative(
    hierarchy: Hierarchy, covariance: ErrorCovariance, base: np.ndarray, pinned: np.ndarray
) -> np.ndarray:
    """The exact solution, by the block principal pivoting of Júdice and Pires (1994)."""
    variances = covariance.diagonal[hierarchy.n_aggregates :]
    tolerance = 1e-12 * np.abs(base).max()
    fewest = len(pinned) + 1
    tries = 0
    for _ in range(_MAX_PIVOTS):
        zeros = np.flatnonzero(pinned)
        bottom, multipliers = Projection(hierarchy, covariance, zeros).solve(base)
        # A free series must not be negative, and a pinned one must not want to rise.
        slack = bottom[:, 0].copy()
        slack[zeros] = multipliers[: len(zeros), 0] * variances[zeros]
        bottom[zeros] = 0
        wrong = np.flatnonzero(slack < -tolerance)
        if not len(wrong):
            break
        tries = 0 if len(wrong) < fewest else tries + 1
        fewest = min(fewest, len(wrong))
        # Swapping all at once can cycle; swapping the last alone cannot.
        pinned[wrong if tries <= 5 else wrong[-1]] ^= True
    else:
        warn_fallback(
            f"The nearest non-negative forecast was not found in {_MAX_PIVOTS:,} rounds. The "
            "result is non-negative and adds up, but may not be the nearest."
        )
    return np.maximum(bottom[:, 0], 0)
