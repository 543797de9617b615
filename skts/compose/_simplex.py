"""Weights for a mean of forecasts: none negative, and adding up to 1."""

import numpy as np


def simplex_weights(errors: np.ndarray, prior: np.ndarray, pull: float) -> np.ndarray:
    """Minimise the squared error, over the best member's, plus `pull * |weights - prior|^2`."""
    from scipy.optimize import nnls

    squares = (errors**2).mean(axis=0)
    if not squares.any():
        return prior
    best = max(squares.min(), 1e-12 * squares.max())
    fit = np.linalg.qr(errors / np.sqrt(len(errors) * best), mode="r")
    # With weights that add up to 1, both terms are homogeneous, so the sum can be set afterwards.
    toward = np.sqrt(pull) * (np.eye(len(prior)) - prior[:, None])
    design = np.vstack([fit, toward, np.ones(len(prior))])
    weights = nnls(design, np.append(np.zeros(len(design) - 1), 1))[0]
    return weights / weights.sum()
