"""Updating a stack: pass the new rows on, and now and then score the members on them."""

from dataclasses import replace

import numpy as np

from skts.compose._past_errors import change_scale
from skts.compose.stacking._forecasts import ScoredForecasts
from skts.compose.stacking._learning import SCORED_ROWS, scored_forecasts
from skts.compose.stacking._stack import FittedCandidate, Stack
from skts.compose.stacking._trials import visible_to, without_fallbacks
from skts.core._errors import quiet_fallbacks, warn_fallback
from skts.core._members import added_rows, fit_member, updated_member
from skts.core._panel import Panel
from skts.diagnostics._profile import is_intermittent
from skts.model_selection._holdout import origins_after
from skts.model_selection._panel_backtest import Origins, replay, roll_forward
from skts.models._intermittence import are_mostly_intermittent

# A review waits for a horizon of new steps, and for at least this many.
_FEWEST_NEW_STEPS = 12
# Of a long update, only this many horizons at its end are scored.
_MOST_HORIZONS = 10
_WINDOWS_PER_HORIZON = 2
_MOST_SERIES = 300
_GROWTH_TO_REFIT = 0.05
# The share of its weight that the record of losses keeps from one review to the next.
_MEMORY = 0.7
# The combination is behind if its error exceeds the baseline's by this share, plus the second
# over the root of the evidence, which allows for chance.
_MARGIN = 0.05
_MARGIN_FOR_CHANCE = 0.8


def updated_stack(stack: Stack, history: Panel, before: Panel, seed: int) -> Stack:
    stack = _with_new_series(stack, history, before)
    rows = added_rows(history, before)
    opened = stack.opened(history)
    # As in the fit, other candidates answer for a series that one cannot take.
    with quiet_fallbacks():
        members = [_updated(stack, member, history, rows) for member in stack.members[:-1]]
        members.append(_updated(stack, stack.members[-1], opened, rows))
        baseline = stack.baseline and _updated(stack, stack.baseline, opened, rows)
        stack = replace(stack, members=members, baseline=baseline)
        progress = history.layout.last - stack.reviewed_steps
        horizon = stack.priors[0].horizon
        if not progress.any() or np.median(progress[progress > 0]) < max(
            horizon, _FEWEST_NEW_STEPS
        ):
            return stack
        stack, problems = _reviewed(stack, history, opened, np.random.default_rng(seed))
    for problem in problems:
        warn_fallback(problem)
    return stack


def _with_new_series(stack: Stack, history: Panel, before: Panel) -> Stack:
    is_new = (history.count(history.y) > 0) & ~history.had_values(before)
    padding = (0, history.n_series - before.n_series)
    intermittent = np.pad(stack.intermittent, padding)
    scale = np.pad(stack.scale, padding, constant_values=1.0)
    reviewed_steps = np.append(stack.reviewed_steps, history.layout.last[before.n_series :])
    if is_new.any():
        new = stack.opened(history.select(np.flatnonzero(is_new)))
        intermittent[is_new] = is_intermittent(new)
        scale[is_new] = change_scale(new)
        reviewed_steps[is_new] = history.layout.last[is_new]
    return replace(stack, scale=scale, intermittent=intermittent, reviewed_steps=reviewed_steps)


def _updated(
    stack: Stack, member: FittedCandidate, history: Panel, rows: np.ndarray
) -> FittedCandidate:
    visible = visible_to(member.model, history, stack.past_covariates)
    return replace(member, model=updated_member(member.model, visible, rows))


def _reviewed(
    stack: Stack, history: Panel, opened: Panel, rng: np.random.Generator
) -> tuple[Stack, list[str]]:
    """The stack weighed again, and what the user should be told."""
    problems: list[str] = []
    ends = history.offsets[1:]
    seen = ends - (history.layout.last - stack.reviewed_steps)
    origins = _new_origins(stack, opened, seen, rng)
    if origins is not None:
        future = origins.future(history)
        answers = [_replayed(stack, m, history, origins, seen, problems) for m in stack.members]
        table = stack.table(answers, history, origins.positions, origins.stops, future)
        scored = scored_forecasts(table, opened, origins, stack.season)
        if len(scored) and stack.baseline is not None:
            theirs = _replayed(stack, stack.baseline, history, origins, seen, problems)[:, 0]
            errors = np.column_stack([stack.point(table, future), theirs])
            errors -= opened.y[origins.rows(opened), None]
            stack = _with_losses(stack, errors / table.scale[:, None], scored.evidence, problems)
        if len(scored):
            stack = stack.weighed_on(_with_earlier(scored, stack.scored, rng))
    length = float(history.lengths.mean())
    if abs(length / stack.fitted_length - 1) >= _GROWTH_TO_REFIT:
        members = [_refitted(stack, member, history, problems) for member in stack.members]
        stack = replace(stack, members=members, fitted_length=length)
    members = [member.marked(history) for member in stack.members]
    baseline = stack.baseline and stack.baseline.marked(history)
    reviewed_steps = history.layout.last.copy()
    return replace(
        stack, members=members, baseline=baseline, reviewed_steps=reviewed_steps
    ), problems


def _new_origins(
    stack: Stack, opened: Panel, seen: np.ndarray, rng: np.random.Generator
) -> Origins | None:
    horizon = stack.priors[0].horizon
    ends = opened.offsets[1:]
    starts = np.maximum(seen, ends - max(_MOST_HORIZONS * horizon, 5 * _FEWEST_NEW_STEPS))
    is_tested = opened.first_values() < seen
    is_tested &= rng.permutation(opened.n_series) < _MOST_SERIES
    starts = np.where(is_tested, starts, ends)
    n_windows = max(_WINDOWS_PER_HORIZON * int((ends - starts).max()) // horizon, 1)
    return origins_after(opened, starts, ends, horizon, stack.season, n_windows, rng)


def _replayed(
    stack: Stack,
    member: FittedCandidate,
    history: Panel,
    origins: Origins,
    seen: np.ndarray,
    problems: list[str],
) -> np.ndarray:
    """What a member would have forecast. Its parameters date from before the first origin."""
    visible = visible_to(member.model, history, stack.past_covariates)
    levels = stack.priors[0].levels if member.with_quantiles else ()
    try:
        if member.reviewed is None:
            values = replay(member.model, visible, origins, levels)
        else:
            values = roll_forward(member.reviewed, visible, origins, seen, levels)
    except ValueError as error:
        problems.append(f"{member.name!r} could not be scored on the new data: {error}")
        return np.full((origins.lengths(history).sum(), 1), np.nan)
    return without_fallbacks(member.model, values, origins.future(history))


def _with_losses(
    stack: Stack, errors: np.ndarray, new_evidence: float, problems: list[str]
) -> Stack:
    """Add the errors of the combination and of the baseline to the record, and compare them."""
    assert stack.baseline is not None
    losses = np.abs(errors[~np.isnan(errors).any(axis=1)])
    if len(losses) == 0:
        return stack
    # The mean of intermittent demand is not meant to have the least absolute error.
    power = 2 if are_mostly_intermittent(stack.intermittent) else 1
    latest = np.append((losses**power).mean(axis=0), 1) * new_evidence
    own, theirs, evidence = record = _MEMORY * stack.recent_losses + latest
    ratio = ((own + 1e-9) / (theirs + 1e-9)) ** (1 / power)
    if ratio > 1 + _MARGIN + _MARGIN_FOR_CHANCE / np.sqrt(evidence):
        problems.append(
            f"The model has fallen behind its baseline, {stack.baseline.name}: on the latest "
            f"updates its error was {ratio:.3g} times as large. The data may have changed; fit it "
            "again."
        )
    return replace(stack, recent_losses=record)


def _with_earlier(
    scored: ScoredForecasts, earlier: ScoredForecasts | None, rng: np.random.Generator
) -> ScoredForecasts:
    """A sample of both, in which a new time counts twice as much as an earlier one."""
    if earlier is None:
        return scored.sample(SCORED_ROWS, rng)
    n_new = 2 * len(np.unique(scored.times))
    share = n_new / (n_new + len(np.unique(earlier.times)))
    scored = scored.sample(int(np.ceil(share * SCORED_ROWS)), rng)
    return earlier.sample(SCORED_ROWS - len(scored), rng).followed_by(scored)


def _refitted(
    stack: Stack, member: FittedCandidate, history: Panel, problems: list[str]
) -> FittedCandidate:
    model = member.model
    if member.is_refitted:
        with_values = history.select(np.flatnonzero(history.count(history.y)))
        try:
            model = fit_member(model, visible_to(model, with_values, stack.past_covariates))
        except ValueError as error:
            problems.append(f"{member.name!r} keeps its parameters, as a new fit failed: {error}")
    return replace(member, model=model)
