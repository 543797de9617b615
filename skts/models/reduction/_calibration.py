"""Measure a forecaster's errors on training rows that its regressor is kept from seeing.

A forest nearly memorises its training rows, so its residuals say little about its forecasts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from skts.core._covariates import unusable_cells
from skts.core._panel import Panel
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._learner import Examples, Learner
from skts.models.reduction._rollout import roll_out
from skts.models.reduction._shocks import Errors

# With fewer examples than this, three refits cover the later half; otherwise one, the last fifth.
_FEW_EXAMPLES = 2000
_TRIAL_ORIGINS = 300
_TRIAL_PATHS = 16
_LONGEST_TRIAL = 96
# A correction that rests on this many separate stretches of data is half believed.
_HALF_BELIEVED = 5


def calibrate(source: ExampleSource, learners: list[Learner], use_kernel: bool) -> Errors | None:
    """Refit each regressor on the earlier rows of each series and predict the later ones."""
    panel = source.panel
    by_origin, folds = np.full((len(panel), len(learners)), np.nan), []
    for ahead, learner in enumerate(learners):
        for refitted, rows, errors in _folds(learner, source.examples(ahead, learner)):
            by_origin[rows - ahead, ahead] = errors
            folds += [(refitted, rows)] if len(learners) == 1 else []
    measured = Errors.collect(panel, by_origin)
    if measured is None or not folds or not source.design.windows:
        return measured
    return replace(measured, corrections=_corrections(source, measured, folds, use_kernel))


def _folds(
    learner: Learner, examples: Examples
) -> Iterator[tuple[Learner, np.ndarray, np.ndarray]]:
    """Each refitted learner, the rows that it was tried on, and its errors there."""
    lateness = examples.lateness
    edges = [1 / 2, 2 / 3, 5 / 6, 1] if len(lateness) < _FEW_EXAMPLES else [4 / 5, 1]
    counts = np.ones(len(lateness), bool) if examples.weight is None else examples.weight > 0
    for start, stop in pairwise(edges):
        early, late = lateness < start, (lateness >= start) & (lateness < stop) & counts
        if (early & counts).sum() < 2 or not late.any():
            continue
        try:
            refitted = learner.refitted(examples.select(early))
            errors = examples.target[late] - refitted.predict(examples.features[late])
        except ValueError:  # too few rows for this regressor; a later fold has more
            continue
        yield refitted, examples.rows[late], errors


def _corrections(
    source: ExampleSource, errors: Errors, folds: list[tuple[Learner, np.ndarray]], use_kernel: bool
) -> np.ndarray:
    """By step ahead, the size of the errors of held-out forecasts over the spread of their paths.

    One-step errors that are fed back spread too far where a model's roughness cancels out over
    the steps, and too little where its faults add up.
    """
    panel = source.panel
    horizon = min(max(2 * panel.axis.season_length, 28), _LONGEST_TRIAL)
    actual, simulated, count = np.zeros((3, horizon))
    rng = np.random.default_rng(0)
    for learner, rows in folds:
        origins = rng.choice(rows, min(len(rows), _TRIAL_ORIGINS // len(folds)), replace=False)
        history, future, observed = _trials(source, np.sort(origins), horizon)
        if not future.n_series:
            continue
        scales = errors.scales_of(future.ids)
        paths = errors.draw(future, scales, _TRIAL_PATHS + 1, rng.integers(2**62, size=len(scales)))
        paths[0] = 0
        roll_out(source.design, [learner], history, future, paths, use_kernel, None)
        units = future.per_row(np.where(scales > 0, scales, np.nan))
        missed = np.abs(observed - paths[0]) / units
        spread = np.abs(paths[1:] - paths[0]).mean(axis=0) / units
        usable = np.isfinite(missed + spread)
        steps = future.row_numbers()[usable]
        actual += np.bincount(steps, missed[usable], horizon)
        simulated += np.bincount(steps, spread[usable], horizon)
        count += np.bincount(steps, minlength=horizon)

    # Neighbouring steps are pooled. The first needs no correction: it is the errors themselves.
    ahead = np.arange(1, np.count_nonzero(count) + 1)
    if len(ahead) < 2 or not (actual[: len(ahead)] * simulated[: len(ahead)]).all():
        return np.ones(1)
    near = np.abs(np.log(ahead / ahead[:, None])) < np.log(1.5)
    ratios = (near @ actual[: len(ahead)]) / (near @ simulated[: len(ahead)])
    evidence = np.minimum(count[: len(ahead)], len(errors.values) / ahead)
    return np.where(ahead > 1, ratios ** (evidence / (evidence + _HALF_BELIEVED)), 1.0)


def _trials(
    source: ExampleSource, origins: np.ndarray, horizon: int
) -> tuple[Panel, Panel, np.ndarray]:
    """The past and the future of each origin, up to where covariates are missing, and the truth."""
    panel, design = source.panel, source.design
    stretches = np.searchsorted(panel.offsets, origins, "right") - 1
    blocked = np.flatnonzero(unusable_cells(panel.X).any(axis=1))
    blocked = np.append(blocked, len(panel))
    next_blocked = blocked[np.searchsorted(blocked, origins - design.covariate_reach)]
    stops = np.minimum.reduce([origins + horizon, panel.offsets[stretches + 1], next_blocked])
    stretches, origins, stops = (part[stops > origins] for part in (stretches, origins, stops))
    history = panel.with_y(source.values).windows(stretches, origins - design.reach, origins)
    future = panel.windows(stretches, origins, stops)
    future = replace(future, X=panel.layout.covariates.restore_dtypes(future.X))
    return history, future, future.y
