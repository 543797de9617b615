"""How much wider each level's intervals must be, to cover its errors in a backtest.

Reconciled paths take the one-step residuals' correlations for those of all errors. But what a
model misses further ahead, such as a turn of the trend, is mostly common to the series, and does
not average out in their sums.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone

from skts.compose.hierarchy._aggregation import as_matrix
from skts.compose.hierarchy._node_answers import NodeAnswers
from skts.core._covariate_checks import ADVICE, EMPTY_CELLS, OUT_OF_RANGE, muted
from skts.core._errors import quiet_fallbacks, warn_fallback
from skts.core._members import can_replay
from skts.core._panel import Panel
from skts.model_selection._default_windows import calibration_split, stated_horizon
from skts.model_selection._panel_backtest import Origins, backtest_panel

# The bounds of the 80% interval, at which the errors and the model's spread are compared.
_QUANTILES = (0.1, 0.9)
_COVERAGE = _QUANTILES[1] - _QUANTILES[0]
# With fewer steps, the first half of the data is too little to fit anything.
_FEWEST_STEPS = 12
# A model that has to be updated for each window gets fewer of them, and so does a large hierarchy.
_MOST_WINDOWS = 100
_MOST_STEPPED_WINDOWS = 12
_FEWEST_WINDOWS = 2
# Over all windows, and then over all nodes too. These keep the backtest to about a second.
_MOST_STEPS = 1000
_MOST_FORECASTS = 100_000
# Enough draws for a standard deviation within 10%; the error averages out over the backtest.
_N_DRAWS = 50


def widening_factors(answers: NodeAnswers, seed: int) -> np.ndarray:
    """For each level of the hierarchy, the factor for the errors of its paths; at least 1."""
    hierarchy = answers.reconciler.hierarchy
    unchanged = np.ones(hierarchy.bottom + 1)
    origins = _plan_origins(answers)
    if origins is None:
        return unchanged
    try:
        # The fit on all the data has said whatever still holds for it.
        with quiet_fallbacks(), muted(ADVICE, EMPTY_CELLS, OUT_OF_RANGE):
            scores, steps = _standardized_errors(answers, origins, seed)
    except Exception as error:  # the model may be anyone's, and so may raise anything
        warn_fallback(
            "The intervals are not checked against past errors, so those of sums may be too "
            f"narrow. The estimator failed on the first half of the data: {error}"
        )
        return unchanged
    # The errors of one forecast move together, so they count for less than their number.
    n_independent = len(np.unique(steps)) / np.sqrt(np.max(origins.horizon))
    levels = range(hierarchy.bottom + 1)
    return np.array([_factor(scores[hierarchy.nodes(level)], n_independent) for level in levels])


def _plan_origins(answers: NodeAnswers) -> Origins | None:
    """The same cutoffs for all modelled nodes that have values before the first of them."""
    history = answers.modelled
    if np.median(history.lengths) < _FEWEST_STEPS:
        return None
    horizon = stated_horizon([answers.member])
    n_steps = min(_MOST_STEPS, _MOST_FORECASTS // answers.reconciler.hierarchy.n_nodes)
    n_windows = n_steps // calibration_split(history, 1, horizon).horizon
    most = _MOST_WINDOWS if can_replay(answers.member, history) else _MOST_STEPPED_WINDOWS
    wanted = int(np.clip(n_windows, _FEWEST_WINDOWS, most))
    split = calibration_split(history, wanted, horizon)
    steps_back = split.horizon + (split.step or 1) * np.arange(split.n_splits)[::-1]
    ends = history.offsets[1:]
    tested = np.flatnonzero(history.first_values() < ends - steps_back[0])
    if not len(tested):
        return None
    windows = np.repeat(np.arange(split.n_splits), len(tested))
    positions = np.tile(tested, split.n_splits)
    return Origins(positions, ends[positions] - steps_back[windows], windows, split.horizon)


def _standardized_errors(
    answers: NodeAnswers, origins: Origins, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Reconciled errors over the standard deviation that their paths would have had.

    Returns nodes by forecasts, and for each forecast its step, as a column of the history.
    """
    reconciler = replace(answers.reconciler, non_negative=False)
    sums = reconciler.hierarchy.summing_matrix()
    actual = as_matrix(answers.nodes, answers.nodes.y)
    base, deviations, steps = _base_backtest(answers.member, answers.modelled, origins)
    actual = actual[:, steps]
    # A node without a forecast counts as known, so that it adds neither error nor spread.
    is_forecast = np.isfinite(base + deviations)
    base = np.where(is_forecast, base, np.nan_to_num(actual[reconciler.modelled]))
    deviations = np.where(is_forecast, deviations, 0.0)

    loadings = answers.residual_loadings()
    rng = np.random.default_rng(seed)
    draws = (
        base[:, [column]] + deviations[:, [column]] * _correlated_noise(loadings, rng)
        for column in range(len(steps))
    )
    paths = reconciler.bottom_paths(base, draws, answers.series(), seed)
    spread = np.column_stack([(sums @ bottom).std(axis=1, ddof=1) for bottom in paths])
    errors = actual - sums @ reconciler.bottom(base)
    spread[reconciler.modelled] *= deviations > 0
    if answers.bottom.weight is not None:
        # A row of weight 0 spoils every sum that holds it, and the forecasts from its step.
        is_set_aside = sums @ (as_matrix(answers.bottom, answers.bottom.weight) == 0) > 0
        cutoffs = steps - 1 - np.arange(len(steps)) % origins.horizon
        errors[is_set_aside[:, steps] | is_set_aside[:, cutoffs]] = np.nan
    return errors / np.where(spread > 0, spread, np.nan), steps


def _base_backtest(
    member: object, history: Panel, origins: Origins
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Forecasts and their standard deviations as nodes by forecasts, and each forecast's step.

    Steps count back from the end of the history, whose last is -1.
    """
    result = backtest_panel(clone(member, safe=False), history, origins, quantiles=_QUANTILES)
    assert result.quantiles is not None
    future = result.future
    nodes = future.per_row(origins.positions)
    columns = future.per_row(origins.windows) * origins.horizon + future.row_numbers()
    base = np.full((history.n_series, columns.max() + 1), np.nan)
    base[nodes, columns] = result.forecast
    deviations = np.full_like(base, np.nan)
    deviations[nodes, columns] = np.diff(result.quantiles)[:, 0] / (2 * ndtri(_QUANTILES[1]))
    steps = np.empty(base.shape[1], dtype=np.int64)
    steps[columns] = result.rows - history.offsets[nodes + 1]
    return base, deviations, steps


def _correlated_noise(loadings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise = loadings @ rng.standard_normal((loadings.shape[1], _N_DRAWS))
    independent = ~loadings.any(axis=1)
    noise[independent] = rng.standard_normal((independent.sum(), _N_DRAWS))
    return noise


def _factor(scores: np.ndarray, n_independent: float) -> float:
    """What makes the interval cover a level's scores, less the part that may be chance.

    The log of the factor is shrunk as by James and Stein, with a variance of 1 / `n_independent`
    for each node, so a model whose intervals are right keeps them.
    """
    sizes = np.abs(scores[np.isfinite(scores)])
    if not len(sizes):
        return 1.0
    factor = np.quantile(sizes, _COVERAGE) / ndtri(_QUANTILES[1])
    if factor <= 1:
        return 1.0
    estimate = np.log(factor)
    variance = 1 / (n_independent * np.sqrt(len(scores)))
    return float(np.exp(estimate * estimate**2 / (estimate**2 + variance)))
