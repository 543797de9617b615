"""The weekly routine: take in new data, perhaps fit again, and forecast from a saved model."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skts.cli._console import Console
from skts.cli._data import Data, settle_empty_cells
from skts.cli._forecasts import add_test, forecast_outcome, new_report
from skts.cli._future import (
    future_values,
    load_future,
    named_columns,
    rows_for_new_series,
    stated_columns,
    with_planned_rows,
)
from skts.cli._outputs import Outcome, check_fits_output, check_totals
from skts.cli._parser import reading_flags
from skts.cli._update import Update, read_update
from skts.core import _dispatch as dispatch
from skts.core._base import BaseForecaster
from skts.core._features import FrameTransformer
from skts.core._grid import accepting_revisions
from skts.core._handle import ForecasterHandle
from skts.core._introspection import (
    declared_past_covariates,
    gives,
    layout_of,
    past_only_covariates,
    unwrap,
    uses_covariates,
)
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.core._updating import update as update_model
from skts.io._options import quoted
from skts.io._persistence import load as load_model
from skts.io._reading._files import Reading
from skts.io._routine import Routine, load_routine
from skts.report._follow_up import FollowUp, follow_up, with_text_labels
from skts.report._page import render


def predict(options: Namespace, console: Console) -> Outcome:
    model = load_model(options.file)
    routine = load_routine(options.file)
    final = unwrap(model)[1]
    if layout_of(model) is None:
        raise ValueError(f"{options.file} holds a {type(final).__name__}, which is no forecaster.")
    _check_flags(model, options, console)
    check_totals(options, _layout(model).axis)
    options.horizon = options.horizon or routine.horizon or _own_horizon(model, final)
    routine = replace(
        routine,
        horizon=routine.horizon or options.horizon,
        model_name=routine.model_name or type(final).__name__,
        decimals=routine.decimals if options.round is None else options.round,
    )
    reading = None
    review = None
    new_rows = None
    if options.update is not None:
        reading = read_update(options, routine, _covariates(model), console)
        new_rows, review = _take_in(model, reading, routine, options, console)
        routine.given = routine.given or reading_flags(options)
        routine.settled = reading.settled | routine.settled
    future = _future(model, reading, routine, options, console, new_rows)
    if options.refit:
        data = _training_data(model, routine, "--refit")
        console.say(f"Fitting {routine.model_name} to {data.size} again ...")
        model = clone(model).fit(data.X, data.y)
    outcome = forecast_outcome(model, future, routine, options, console)
    if options.report:
        data = _training_data(model, routine, "--report")
        report = new_report(options, console, data, model, outcome)
        report.follow_up = review
        if review is None:
            add_test(report, data, options, console)
        outcome.page = render(report)
    return outcome


def _check_flags(model: Any, options: Namespace, console: Console) -> None:
    final = unwrap(model)[1]
    declared = declared_past_covariates(model)
    asked = named_columns(
        options.past_covariates or [], list(_covariates(model)), "--past-covariates"
    )
    if others := [name for name in asked if name not in declared]:
        raise ValueError(
            f"The model was fitted with {quoted(others)} as known in advance. To change that, fit "
            "it with `skts forecast --past-covariates`."
        )
    if not isinstance(final, BaseForecaster):
        if options.level and not gives(model, "predict_quantiles"):
            console.warn(f"{type(final).__name__} gives no intervals.")
            options.level = []
        if options.refit or options.report:
            raise ValueError(
                f"{type(final).__name__} keeps no data, which --refit and --report need."
            )


def _own_horizon(model: Any, final: Any) -> int:
    for holder in (final, getattr(model, "cv", None)):
        if isinstance(horizon := getattr(holder, "horizon", None), int):
            return horizon
    raise ValueError(
        "Give --horizon, the number of steps to forecast: this model has none of its own."
    )


def _layout(model: Any) -> Layout:
    layout = layout_of(model)
    assert layout is not None
    return layout


def _history(model: Any) -> Panel | None:
    final = unwrap(model)[1]
    return ForecasterHandle(final).observed if isinstance(final, BaseForecaster) else None


def _covariates(model: Any) -> pd.DataFrame:
    """The past of the model's input columns; empty cells where it has not kept them."""
    layout = _layout(model)
    names = layout.covariates.names if uses_covariates(unwrap(model)[1]) else []
    history = _history(model)
    if history is None:
        index = layout.index(*layout.future(1))
        return layout.covariates.template[names].set_axis(index[:0]).reindex(index)
    kept = history.X[history.given].set_axis(history.index(history.given))
    return kept.reindex(columns=names)


def _training_data(model: Any, routine: Routine, flag: str) -> Data:
    history = _history(model)
    assert history is not None
    X = _covariates(model)
    steps = unwrap(model)[0]
    keeps_columns = all(isinstance(step, FrameTransformer) for step in steps)
    if not keeps_columns or not set(X) <= set(history.X):
        raise ValueError(
            f"{flag} needs the columns that the model was fitted on, and its Pipeline keeps them "
            "only as transformed. Fit it again in Python."
        )
    y = pd.Series(history.y[history.given], X.index, name=routine.target)
    return Data(X, y, Timeline.read(None, y), routine)


def _take_in(
    model: Any, reading: Reading, routine: Routine, options: Namespace, console: Console
) -> tuple[pd.DataFrame, FollowUp | None]:
    """Update the model. Return the new covariates as read, and how its last forecast fared."""
    assert reading.y is not None
    X = reading.X
    y = reading.y
    earlier = _covariates(model)
    required = [name for name in earlier if name in _layout(model).covariates.required]
    if absent := [name for name in required if name not in X]:
        raise ValueError(
            f"{options.update} lacks the columns {quoted(absent)}, which the model uses. Add them; "
            "their cells may be empty."
        )
    X = X[[name for name in X if name in earlier]]
    review = None
    if (history := _history(model)) is not None:
        update = Update(history, X, y)
        absent_rows = (reading.settled | routine.settled | routine.given).get("absent_rows")
        if (options.absent_rows or absent_rows) == "zero":
            update.add_zeros(earlier, console)
        update.describe(console)
        X = update.X
        y = update.y
        last = routine.forecast
        if last is None and not required:  # the file was saved without a forecast
            last = with_text_labels(
                dispatch.forecast(model, options.horizon, None, options.level or None)
            )
        review = None if last is None else follow_up(last, history, y)
        if review is not None:
            console.say("The last forecast:", [review.verdict.headline, review.verdict.detail])
    # The warning comes later, and names the columns of the future too.
    (usable,) = settle_empty_cells({str(routine.model_name): model}, [X], None, earlier)
    with accepting_revisions():
        update_model(model, usable, y)
    return X, review


def _future(
    model: Any,
    reading: Reading | None,
    routine: Routine,
    options: Namespace,
    console: Console,
    new_rows: pd.DataFrame | None,
) -> pd.DataFrame | None:
    layout = _layout(model)
    history = _covariates(model)
    past = declared_past_covariates(model)
    columns = [name for name in history if name in layout.covariates.required and name not in past]
    future = None if reading is None else reading.future
    fill = options.future_fill
    models = {str(routine.model_name): model}
    pools = any(
        name.rpartition("__")[2] == "new_series" and value == "pool"
        for name, value in model.get_params().items()
    )
    if options.future is not None and not columns and not pools:
        console.warn("The model uses no other columns, so --future is ignored.")
    elif options.future is not None:
        with_flags = replace(routine, given=routine.given | reading_flags(options))
        like = history if pools else history[columns]
        given = load_future(options.future, like, with_flags, console, may_list_series=pools)
        if (added := rows_for_new_series(given, history, pools, console)) is not None:
            (added,) = settle_empty_cells(models, [added], None, history)
            update_model(model, added, pd.Series(np.nan, added.index))
            layout = _layout(model)
        future = with_planned_rows(given, future)
        routine.future_fill = fill = fill or routine.future_fill
    listed = [name for name in columns if future is not None and name in future]
    stated = stated_columns(fill, columns, listed)
    # Columns that are read only through their lags may be left out.
    optional = set(past_only_covariates(model)) - {*listed, *stated}
    columns = [name for name in columns if name not in optional]
    needed = layout.index(*layout.future(options.horizon))
    check_fits_output(len(needed), options.output)
    source = options.future or options.update
    future = future_values(future, history[columns], needed, stated, source, console)
    return settle_empty_cells(models, [new_rows, future], console, history)[1]
