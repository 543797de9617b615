"""What each command does. None writes a file; each returns what is to be written."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from skts.cli import _models as models
from skts.cli._console import Console
from skts.cli._data import Data, check_future, like_training, load, load_future, read_file
from skts.cli._outputs import Outcome, check_fits_output, flat
from skts.cli._parser import MODELS
from skts.core import _dispatch as dispatch
from skts.core._base import BaseForecaster
from skts.core._errors import counted, listed
from skts.core._limits import check_horizon
from skts.io._persistence import load as load_model
from skts.model_selection._compare import compare as compare_models
from skts.model_selection._split import RollingOriginSplit
from skts.model_selection._tuning import TunedForecaster
from skts.report import _findings as findings
from skts.report._page import Report, describe_settings, render
from skts.report._trial import baseline_season, plan_metric, plan_refits, plan_windows
from skts.report._verdict import judge
from skts.report._words import number, step_name
from skts.report._write import add_backtest

_MOST_TUNING_WINDOWS = 6
_TRIALS_SHOWN = 10
_NOT_TUNABLE = ("auto", "naive", "seasonal-naive", "drift", "mean")


def forecast(options: Namespace, console: Console) -> Outcome:
    check_horizon(options.horizon)
    if options.time_budget is not None and options.model != "auto":
        raise ValueError(
            "--time-budget works with the automatic model only. Leave one of them out."
        )
    data = load(options, console, looks_ahead=True)
    name, model = MODELS[options.model], models.build(options.model, options, data, console)
    _fit(model, name, data, console)
    final = dispatch.unwrap(model)[1]
    if explanation := getattr(final, "explanation_", ""):
        console.say("Result:", explanation.splitlines())
    elif isinstance(chosen := getattr(final, "model_", None), str):
        console.say(f"The model is {chosen}.")
    predicted = _forecast(model, options, data.future)
    page = _page(options, console, data, model, name, predicted) if options.report else None
    return Outcome(flat(predicted), model, page)


def compare(options: Namespace, console: Console) -> Outcome:
    check_horizon(options.horizon)
    data = load(options, console, looks_ahead=options.report is not None)
    keys = options.model or models.usual_models(data, options.season_length)
    named = {MODELS[key]: models.build(key, options, data, console) for key in keys}
    cv = _windows(options, data, console)
    season = options.season_length or baseline_season(data.timeline, named)
    console.say(f"Comparing {listed(list(named), 20)} with the baselines {_on(cv, data)} ...")
    comparison = compare_models(
        named,
        data.X,
        data.y,
        cv,
        scoring=options.scoring or plan_metric(data.timeline),
        refit=plan_refits(data.timeline, cv),
        level=(options.level or None) if options.report else None,
        season_length=season,
        progress=console.progress,
        n_jobs=options.n_jobs,
    )
    name, axis = comparison.best, data.timeline.layout.axis
    verdict = judge(comparison, name, axis, options.horizon, season)
    console.say(f"The best by {comparison.metric} is {name}.", [verdict.headline, verdict.detail])
    scores = comparison.scores.reset_index()
    scores.insert(1, "metric", comparison.metric)
    outcome = Outcome(scores, for_terminal=repr(comparison))
    if options.report or options.save:
        key = next(key for key in MODELS if MODELS[key] == name.removesuffix(" (baseline)"))
        best = models.build(key, options, data, console)
        if key == "seasonal-naive":
            best.set_params(season_length=season)
        outcome.model = _fit(best, name, data, console)
    if options.report:
        predicted = _forecast(outcome.model, options, data.future)
        report = _report(options, console, data, outcome.model, name, predicted)
        report.comparison, report.baseline_season = comparison, season
        report.method.append("It was picked as the best in these tests, which flatters its score.")
        outcome.page = render(report)
    return outcome


def tune(options: Namespace, console: Console) -> Outcome:
    check_horizon(options.horizon)
    if options.model in _NOT_TUNABLE:
        others = ", ".join(key for key in MODELS if key not in _NOT_TUNABLE)
        raise ValueError(
            f"{MODELS[options.model]} has no settings to tune. Set --model to one of {others}."
        )
    data = load(options, console, looks_ahead=options.report is not None)
    name, template = MODELS[options.model], models.build(options.model, options, data, console)
    cv = _windows(options, data, console, most=_MOST_TUNING_WINDOWS)
    console.say(f"Tuning {name} in up to {counted(options.n_trials, 'trial')} {_on(cv, data)} ...")
    tuned = TunedForecaster(
        template,
        cv=cv,
        n_trials=options.n_trials,
        scoring=options.scoring or plan_metric(data.timeline),
        refit=plan_refits(data.timeline, cv),
        time_budget=options.time_budget,
        progress=console.progress,
        n_jobs=options.n_jobs,
    ).fit(data.X, data.y)
    scores = (
        f"{number(tuned.best_score_)}, against {number(tuned.trials_['score'].iloc[0])} untuned"
    )
    console.say(
        f"The best {tuned.metric_} is {scores}.",
        [
            f"Settings: {describe_settings(tuned.best_params_) or 'as they were'}.",
            "That score flatters the winner. --report tests the search on later data.",
        ],
    )
    trials = tuned.trials_.rename(
        columns=lambda column: column.removeprefix("param_").rpartition("__")[2]
    )
    # Pruned trials have scores from fewer windows, which cannot be ranked with the rest.
    behind = (trials["score"] - tuned.best_score_).abs()
    order = pd.DataFrame({"cut": trials["outcome"] != "complete", "behind": behind})
    trials = (
        trials.loc[order.sort_values(["cut", "behind"]).index].rename_axis("trial").reset_index()
    )
    shown = trials.drop(columns="error").head(_TRIALS_SHOWN)
    outcome = Outcome(trials, tuned, for_terminal=_aligned(shown))
    if options.report:
        predicted = _forecast(tuned, options, data.future)
        outcome.page = _page(options, console, data, tuned, f"Tuned {name}", predicted)
    return outcome


def diagnose(options: Namespace, console: Console) -> Outcome:
    data = load(options, console, looks_ahead=False)
    timeline, model, name = data.timeline, None, MODELS.get(options.model, "")
    if options.model is not None:
        model = _fit(models.build(options.model, options, data, console), name, data, console)
    season = options.season_length or findings.calendar_season(timeline)
    rows, sentences = [], findings.describe_data(timeline)
    for label, values in findings.each_series(timeline):
        rows.append(found := findings.examine(values, season))
        check = None if model is None else findings.check_model(model, label)
        if check is not None:
            found |= check.tests["p_value"].add_suffix("_p_value").to_dict()
        if len(timeline.series) == 1:
            sentences += findings.describe_series(values, found, timeline)
            sentences += [] if check is None else findings.describe_check(check)
    overview = findings.describe_panel(pd.DataFrame(rows)) if len(rows) > 1 else []
    console.say("Findings:", sentences + overview)
    keys = timeline.layout.keys
    labels = pd.Index([data.y.name], name="series") if keys is None else keys
    table = flat(pd.DataFrame(rows, index=labels))
    table = table.astype(dict.fromkeys(["differences", "seasonal_differences"], "Int64"))
    outcome = Outcome(table, for_terminal=_aligned(table))
    if options.report:
        report = _report(options, console, data, model, name, None)
        outcome.page = render(replace(report, findings=overview))
    return outcome


def predict(options: Namespace, console: Console) -> Outcome:
    model = load_model(options.file)
    steps, final = dispatch.unwrap(model)
    parts = list(dispatch._parts(model))
    options.horizon = options.horizon or _own_horizon(model, final)
    if not parts:
        raise ValueError(f"{options.file} holds a {type(final).__name__}, which is no forecaster.")
    columns = parts[0]._layout.covariates.required
    if not getattr(final, "_uses_covariates", True):
        columns = []
    future, source = None, options.future or options.update
    if options.update is not None:
        reading = read_file(options.update, options, console)
        known = [name for name in reading.X if name in parts[0]._layout.covariates.names]
        dispatch.update(model, reading.X[known], reading.y)
        future = reading.future
    layout = parts[0]._layout
    if options.future is not None and not columns:
        console.warn("The model uses no other columns, so --future is ignored.")
    elif options.future is not None:
        future = load_future(options, like_training(layout, columns), console)
    if not steps and future is not None:  # columns read only through their lags may be left out
        optional = final._past_only_covariates() if isinstance(final, BaseForecaster) else []
        columns = [name for name in columns if name in future or name not in optional]
    needed = layout.index(*layout.future(options.horizon))
    check_fits_output(len(needed), options.output)
    future = check_future(future, columns, needed, source)
    if not isinstance(final, BaseForecaster) and options.level:
        console.warn(f"{type(final).__name__} gives no intervals.")
        options.level = []
    return Outcome(flat(_forecast(model, options, future)), model)


def _own_horizon(model: Any, final: Any) -> int:
    for holder in (final, getattr(model, "cv", None)):
        if isinstance(horizon := getattr(holder, "horizon", None), int):
            return horizon
    raise ValueError(
        "Give --horizon, the number of steps to forecast: this model has none of its own."
    )


def _fit(model: Any, name: str, data: Data, console: Console) -> Any:
    console.say(f"Fitting {name} to {data.size} ...")
    return model.fit(data.X, data.y)


def _forecast(model: Any, options: Namespace, future: pd.DataFrame | None) -> pd.DataFrame:
    return dispatch.forecast(model, options.horizon, future, options.level or None)


def _windows(options: Namespace, data: Data, console: Console, **limit: int) -> RollingOriginSplit:
    if (cv := plan_windows(data.timeline, options.horizon, options.n_splits, **limit)) is None:
        raise ValueError("The series are too short to hold values back for a test: 6 are needed.")
    if cv.horizon < options.horizon:
        console.warn(
            f"The data is too short to test {options.horizon:,} steps ahead, so the tests reach "
            f"{cv.horizon:,}. To insist, give --n-splits."
        )
    return cv


def _on(cv: RollingOriginSplit, data: Data) -> str:
    length = counted(cv.horizon, step_name(data.timeline.layout.axis))
    return f"on {counted(cv.n_splits, 'window')} of {length}"


def _report(
    options: Namespace, console: Console, data: Data, model: Any, name: str, predicted: Any
) -> Report:
    target = None if data.y.name is None else str(data.y.name)
    report = Report(data.timeline, target, options.title, model, name, predicted)
    report.source = "" if options.file == "-" else Path(options.file).name
    report.season_length, report.assumptions = options.season_length, console.assumptions
    if getattr(options, "country", None) and dispatch.unwrap(model)[0]:
        report.method.append(f"It knows the public holidays of {options.country}.")
    report.method += console.warnings
    return report


def _page(
    options: Namespace, console: Console, data: Data, model: Any, name: str, predicted: Any
) -> str:
    report = _report(options, console, data, model, name, predicted)
    console.say("Testing on the past, for the report ...")
    add_backtest(report, data.X, data.y, options.level or None, options.n_jobs, console.progress)
    console.say("On data that it had not seen:", [report.verdict.headline, report.verdict.detail])
    return render(report)


def _aligned(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if pd.isna(value):
            return "-"
        if isinstance(value, float):
            return number(value) if abs(value) >= 0.001 else f"{value:.2g}"
        return str(value).removesuffix(" 00:00:00")

    texts = table.astype(object).map(cell)
    return texts.iloc[0].to_string() if len(table) == 1 else texts.to_string(index=False)
