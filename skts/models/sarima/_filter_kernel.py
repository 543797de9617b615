"""The exact one-step filter of an ARIMA process, with or without gaps.

Polynomials are in the lag operator, lowest power first, with their leading 1. Variances are in
units of the innovation variance.

Complete data take the Chandrasekhar recursions, which in this form are one Schur rotation a step:
linear in the number of lags. What gaps leave unknown is carried beside them as a square root of
low rank, one row for each gap that still matters, so a few gaps cost little even at period 365.
"""

from typing import Any

import numpy as np
from numba import uint64

from skts.core._jit import LEAN, NOT_FROM_PYTHON, kernel

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    **LEAN,
}
INNER: dict[str, Any] = OPTIONS | NOT_FROM_PYTHON

# Prior deviation of a value missing among those that start the differencing.
_DIFFUSE_DEVIATION = 1e5
_DIFFUSE_VARIANCE = 1e8
# Smaller numbers change nothing, and would decay into slow subnormal arithmetic.
_NEGLIGIBLE = 1e-40
# Steps between tidyings of the square root, whose window slides in the meantime.
_SLIDE = 32


@kernel(**INNER)
def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two polynomials; `left` may be sparse."""
    product = np.zeros(len(left) + len(right) - 1)
    for lag in range(len(left)):
        weight = left[lag]
        if weight != 0.0:
            for i in range(len(right)):
                product[uint64(lag + i)] += weight * right[i]
    return product


@kernel(**INNER)
def _levinson_step(poly: np.ndarray, order: int, weight: float, scale: float) -> None:
    for low in range(1, order // 2 + 1):
        i = uint64(low)
        j = uint64(order - low)
        first = poly[i]
        second = poly[j]
        poly[i] = (first + weight * second) * scale
        poly[j] = (second + weight * first) * scale


@kernel(**INNER)
def to_reflections(poly: np.ndarray) -> bool:
    """Turn a polynomial into its reflection coefficients, in place; False if it is not stable."""
    for order in range(len(poly) - 1, 0, -1):
        reflection = poly[order]
        if not abs(reflection) < 1.0:
            return False
        if abs(reflection) > _NEGLIGIBLE:
            _levinson_step(poly, order, -reflection, 1.0 / (1.0 - reflection * reflection))
    return True


@kernel(**INNER)
def from_reflections(poly: np.ndarray) -> None:
    """Invert `to_reflections`."""
    for order in range(2, len(poly)):
        _levinson_step(poly, order, poly[order], 1.0)


@kernel(**INNER)
def _autocovariances(ar: np.ndarray, ma: np.ndarray) -> np.ndarray:
    """Return lags 0 to max(p, q); lag 0 is zero if `ar` is not stationary."""
    p = len(ar) - 1
    q = len(ma) - 1
    size = max(p, q) + 1
    result = np.zeros(size)
    poly = np.zeros(p + 1)
    for i in range(p + 1):
        poly[i] = ar[i]
    if not to_reflections(poly):
        return result

    # The autoregression's own autocorrelations, lag 0 at index q and mirrored below it.
    pure = np.zeros(size + 2 * q)
    pure[q] = unexplained = 1.0
    for lag in range(1, size + q):
        total = 0.0
        for i in range(1, min(lag, p + 1)):
            total -= poly[uint64(i)] * pure[uint64(q + lag - i)]
        if lag <= p and abs(poly[lag]) > _NEGLIGIBLE:
            total -= poly[lag] * unexplained
            unexplained *= 1.0 - poly[lag] * poly[lag]
            _levinson_step(poly, lag, poly[lag], 1.0)
        if abs(total) > _NEGLIGIBLE:
            pure[q + lag] = total
            if lag <= q:
                pure[q - lag] = total

    for i in range(q + 1):
        if ma[i] != 0.0:
            for j in range(q + 1):
                if ma[j] != 0.0:
                    weight = ma[i] * ma[j] / unexplained
                    for lag in range(size):
                        result[lag] += weight * pure[uint64(q + i - j + lag)]
    return result


@kernel(**INNER)
def _triangulate(root: np.ndarray, rank: int, width: int) -> None:
    """Fold `rank` rows into the first `width` with the same cross-products (Householder)."""
    mixed = np.zeros(width)
    for k in range(width):
        norm = 0.0
        for j in range(k, rank):
            norm += root[j, k] * root[j, k]
        if norm < _NEGLIGIBLE:
            continue
        norm = np.sqrt(norm) if root[k, k] > 0.0 else -np.sqrt(norm)
        root[k, k] += norm
        scale = 1.0 / (norm * root[k, k])
        for i in range(k + 1, width):
            mixed[uint64(i)] = 0.0
        for j in range(k, rank):
            weight = root[j, k] * scale
            for i in range(k + 1, width):
                mixed[uint64(i)] += weight * root[j, uint64(i)]
        for j in range(k, rank):
            weight = root[j, k]
            for i in range(k + 1, width):
                root[j, uint64(i)] -= weight * mixed[uint64(i)]
            root[j, k] = 0.0
        root[k, k] = -norm


@kernel(**INNER)
def _tidy(root: np.ndarray, rank: int, offset: int, width: int) -> int:
    """Slide the square root back to offset 0 and drop what has died out; return the new rank."""
    kept = 0 * rank  # a literal 0 would compile `_triangulate` twice
    for j in range(rank):
        norm = 0.0
        for i in range(width):
            value = root[j, uint64(offset + i)]
            root[kept, i] = value
            norm += value * value
        for i in range(width, root.shape[1]):
            root[kept, uint64(i)] = 0.0
        if norm > 1e-15:
            kept += 1
    if kept > width + width // 2:
        _triangulate(root, kept, width)
        return width
    return kept


@kernel(**INNER)
def _start_root(ar: np.ndarray, delta: np.ndarray, gaps: np.ndarray, root: np.ndarray) -> int:
    """Give each gap among the starting values a diffuse row; return their number."""
    d = len(delta) - 1
    rank = 0
    while rank < len(gaps) and gaps[rank] < d:
        first = d - gaps[rank]
        for lag in range(first, d + 1):
            if delta[lag] != 0.0:
                for i in range(len(ar)):
                    root[rank, lag - first + i] += _DIFFUSE_DEVIATION * delta[lag] * ar[i]
        rank += 1
    return rank


@kernel(**OPTIONS)
def innovate(
    ar: np.ndarray,
    ma: np.ndarray,
    delta: np.ndarray,
    gaps: np.ndarray,
    rows: np.ndarray,
    variance: np.ndarray,
    gains: np.ndarray,
    n_tracked: int,
) -> bool:
    """Turn each of `rows` into its one-step prediction errors, in place.

    A row comes in as `ar` applied to a differenced series, followed by len(ar) + len(ma) +
    len(delta) spare cells. `gaps` are the sorted positions, before differencing by `delta`, of
    values that are placeholders: the error there is the placeholder less its prediction.

    `variance` receives the variance of each error. It is negated where the step adds nothing to
    the likelihood: at a gap, or where a starting value is first seen. Gaps from step `n_tracked`
    on add no variance, which saves time when only means are wanted. `gains` receives the weights
    of the last len(gains) errors on the steps after them. Returns False if `ar` is not stationary
    to working precision.
    """
    n = len(variance)
    p = len(ar) - 1
    q = len(ma) - 1
    d = len(delta) - 1
    covariance = _autocovariances(ar, ma)
    complete = covariance[0]
    size = max(p, q)
    full_width = max(p + d, q)
    gain = np.zeros(full_width + 1)
    change = np.zeros(n + size + 1)
    for lag in range(p + 1):
        if ar[lag] != 0.0:
            for i in range(max(lag - 1, 0), size):
                gain[uint64(i)] += ar[lag] * covariance[uint64(i + 1 - lag)]
    for i in range(size):
        change[i] = gain[i] - (ar[i + 1] * complete if i < p else 0.0)

    n_gaps = len(gaps)
    root = np.zeros((min(n_gaps, 2 * full_width + _SLIDE), full_width + _SLIDE + 1))
    # Rows 0 and 1 are one step's weights for the data and for the root; row 2 is those at a gap.
    weights = np.zeros((3, full_width + 1 if n_gaps or len(gains) else 0))
    # Starting from a literal 0 would compile `_tidy` twice.
    rank = next_gap = offset = 0 * n
    if n_gaps:
        integrated = multiply(delta, ar)
        for i in range(p + d):
            weights[2, i] = integrated[i + 1]
        rank = next_gap = _start_root(ar, delta, gaps, root)
    n_diffuse = rank

    for t in range(n):
        if not complete > 0.999:
            return False
        width = max(q, p - t)
        inverse = 1.0 / complete
        is_gap = next_gap < n_gaps and gaps[next_gap] == t + d
        recorded = t - (n - len(gains))
        if rank == 0 and not is_gap and recorded < 0:
            variance[t] = complete
            for c in range(len(rows)):
                error = rows[c, t]
                if abs(error) > _NEGLIGIBLE:
                    error *= inverse
                    for i in range(width):
                        rows[c, uint64(t + 1 + i)] -= error * gain[i]
        else:
            total = complete
            for j in range(rank):
                total += root[j, offset] * root[j, offset]
            variance[t] = total
            for_data = for_root = 2
            if is_gap:
                next_gap += 1
                variance[t] = -total
            else:
                if n_diffuse and total > _DIFFUSE_VARIANCE:
                    n_diffuse -= 1
                    variance[t] = -total
                for_data = 0
                for_root = 1
                for i in range(full_width):
                    weights[0, i] = 0.0
                for j in range(rank):
                    load = root[j, offset]
                    if abs(load) > 1e-14:
                        for i in range(full_width):
                            weights[0, i] += load * root[j, uint64(offset + 1 + i)]
                mean = np.sqrt(complete * total)
                of_root = 1.0 / (total + mean)
                of_gain = 1.0 / mean
                of_both = 1.0 / total
                for i in range(full_width):
                    weights[1, i] = of_root * weights[0, i] + of_gain * gain[i]
                    weights[0, i] = of_both * (weights[0, i] + gain[i])
                if recorded >= 0:
                    for i in range(full_width):
                        gains[recorded, i] = weights[0, i]
            for c in range(len(rows)):
                error = rows[c, t]
                if abs(error) > _NEGLIGIBLE:
                    for i in range(full_width):
                        rows[c, uint64(t + 1 + i)] -= error * weights[for_data, i]
            for j in range(rank):
                load = root[j, offset]
                if abs(load) > 1e-14:
                    for i in range(full_width):
                        root[j, uint64(offset + 1 + i)] -= load * weights[for_root, i]
            offset += 1
            if is_gap and t < n_tracked:
                deviation = np.sqrt(complete)
                for i in range(root.shape[1]):
                    root[rank, i] = 0.0
                for i in range(full_width):
                    root[rank, uint64(offset + i)] = deviation * (weights[2, i] - inverse * gain[i])
                rank += 1
            if offset == _SLIDE:
                rank = _tidy(root, rank, offset, full_width)
                offset = 0

        reflection = change[t] * inverse
        if abs(reflection) > 1e-15 and (complete > 1.0 + 1e-14 or t < p):
            complete -= reflection * change[t]
            for i in range(width):
                ahead = change[uint64(t + 1 + i)]
                old = gain[i]
                gain[i] = old - reflection * ahead
                change[uint64(t + 1 + i)] = ahead - reflection * old
    return True


@kernel(**OPTIONS)
def integrate(paths: np.ndarray, gains: np.ndarray, ar: np.ndarray) -> None:
    """Turn errors (steps x paths) into their effect on the series, in place.

    `gains` is as from `innovate` and may have no rows; `ar` includes the differencing.
    """
    n, n_paths = paths.shape
    for t in range(len(gains) - 1, -1, -1):
        for i in range(min(gains.shape[1], n - t - 1)):
            weight = gains[t, i]
            if abs(weight) > _NEGLIGIBLE:
                for path in range(n_paths):
                    paths[uint64(t + 1 + i), path] += weight * paths[uint64(t), path]
    for t in range(n):
        for lag in range(1, min(len(ar), t + 1)):
            weight = ar[lag]
            if weight != 0.0:
                for path in range(n_paths):
                    paths[t, path] -= weight * paths[uint64(t - lag), path]
