"""The commands that start from a file of data. Each returns what is to be written."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from skts.cli import _models as models
from skts.cli._console import Console
from skts.cli._data import Data, load, settle_empty_cells
from skts.cli._forecasts import add_test, for_output, forecast_outcome, new_report
from skts.cli._outputs import Outcome, flat
from skts.cli._values import MODELS
from skts.cli._wording import for_the_command_line
from skts.compose._presets import usual_presets
from skts.core._errors import counted, listed
from skts.core._introspection import unwrap
from skts.core._limits import check_horizon
from skts.diagnostics._residuals import ResidualCheck
from skts.model_selection._compare import Comparison
from skts.model_selection._compare import compare as compare_models
from skts.model_selection._default_comparison import baseline_season, default_refit
from skts.model_selection._default_windows import report_split
from skts.model_selection._split import RollingOriginSplit
from skts.model_selection._tuning import TunedForecaster
from skts.report import _findings as findings
from skts.report._page import describe_settings, render
from skts.report._verdict import verdict_of
from skts.report._words import number, step_name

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
    model = _prepare(options.model, options, data, console)
    _fit(model, data, options, console)
    final = unwrap(model)[1]
    if explanation := getattr(final, "explanation_", ""):
        console.say("Result:", map(for_the_command_line, explanation.splitlines()))
    elif isinstance(chosen := getattr(final, "model_", None), str):
        console.say(f"The model is {chosen}.")
    outcome = forecast_outcome(model, data.future, data.routine, options, console)
    if options.report:
        outcome.page = _page(options, console, data, model, outcome)
    return outcome


def compare(options: Namespace, console: Console) -> Outcome:
    check_horizon(options.horizon)
    data = load(options, console, looks_ahead=options.report is not None)
    keys = options.model or usual_presets(data.timeline, options.season_length)
    built = {key: models.build(key, options, data) for key in keys}
    models.warn_of_ignored(built, options, data, console)
    plain = {MODELS[key]: model for key, model in built.items()}
    (X, _) = settle_empty_cells(plain, [data.X, data.future], console)
    named = {name: models.for_comparison(model, data) for name, model in plain.items()}
    cv = _windows(options, data, console)
    season = options.season_length or baseline_season(data.timeline, named)
    console.say(f"Comparing {listed(list(named), 20)} with the baselines {_on(cv, data)} ...")
    options.wait_for_kernels()
    comparison = compare_models(
        named,
        X,
        data.y,
        cv,
        scoring=options.scoring,
        refit=default_refit(data.timeline, cv),
        level=(options.level or None) if options.report or options.forecasts else None,
        season_length=season,
        progress=console.progress,
        n_jobs=options.n_jobs,
    )
    name = comparison.best
    axis = data.timeline.layout.axis
    verdict = verdict_of(comparison, name, axis, options.horizon, season)
    console.say(f"The best by {comparison.metric} is {name}.", [verdict.headline, verdict.detail])
    scores = comparison.scores.reset_index()
    scores.insert(1, "metric", comparison.metric)
    outcome = Outcome(scores, routine=data.routine, for_terminal=repr(comparison))
    if options.forecasts:
        outcome.more_tables["forecasts"] = _backtest_forecasts(comparison, options)
    if options.report or options.save:
        key = next(key for key in MODELS if MODELS[key] == name.removesuffix(" (baseline)"))
        best = _prepare(key, options, data, None)
        if key == "seasonal-naive":
            best.set_params(season_length=season)
        outcome.model = _fit(best, data, options, console)
    if options.report:
        ahead = forecast_outcome(outcome.model, data.future, data.routine, options, console)
        outcome.routine = ahead.routine
        report = new_report(options, console, data, outcome.model, ahead)
        report.name = name
        report.comparison = comparison
        report.baseline_season = season
        report.method.append("It was picked as the best in these tests, which flatters its score.")
        outcome.page = render(report)
    return outcome


def _backtest_forecasts(comparison: Comparison, options: Namespace) -> pd.DataFrame:
    tables = []
    for name, result in comparison.backtests.items():
        table = flat(for_output(result.predictions, options.round, options.forecasts))
        table.insert(0, "model_" if "model" in table else "model", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def tune(options: Namespace, console: Console) -> Outcome:
    check_horizon(options.horizon)
    if options.model in _NOT_TUNABLE:
        others = ", ".join(key for key in MODELS if key not in _NOT_TUNABLE)
        raise ValueError(
            f"{MODELS[options.model]} has no settings to tune. Set --model to one of {others}."
        )
    data = load(options, console, looks_ahead=options.report is not None)
    name = MODELS[options.model]
    template = _prepare(options.model, options, data, console)
    data.routine.model_name = f"Tuned {name}"
    cv = _windows(options, data, console, most=_MOST_TUNING_WINDOWS)
    console.say(f"Tuning {name} in up to {counted(options.n_trials, 'trial')} {_on(cv, data)} ...")
    options.wait_for_kernels()
    tuned = TunedForecaster(
        template,
        cv=cv,
        n_trials=options.n_trials,
        scoring=options.scoring,
        refit=default_refit(data.timeline, cv),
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
    outcome = Outcome(trials, tuned, data.routine, for_terminal=_aligned(shown))
    if options.report:
        ahead = forecast_outcome(tuned, data.future, data.routine, options, console)
        outcome.routine = ahead.routine
        outcome.page = _page(options, console, data, tuned, ahead)
    return outcome


def diagnose(options: Namespace, console: Console) -> Outcome:
    data = load(options, console, looks_ahead=False)
    timeline = data.timeline
    model = None
    if options.model is not None:
        model = _fit(_prepare(options.model, options, data, console), data, options, console)
    season = options.season_length or findings.calendar_season(timeline)
    rows = []
    sentences = findings.describe_data(timeline)
    for label, values in findings.each_series(timeline):
        rows.append(found := findings.examine(values, season))
        check = None if model is None else findings.check_model(model, label)
        if isinstance(check, ResidualCheck):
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
        report = new_report(options, console, data, model, None)
        outcome.page = render(replace(report, findings=overview))
    return outcome


def _prepare(key: str, options: Namespace, data: Data, console: Console | None) -> Any:
    """Build a model, and leave in `data` what it can take. Without a console, nothing is said."""
    model = models.build(key, options, data)
    data.routine.model_name = MODELS[key]
    if console is not None:
        models.warn_of_ignored({key: model}, options, data, console)
    data.X = data.X.drop(columns=models.unusable_columns(model, data))
    data.X, data.future = settle_empty_cells({MODELS[key]: model}, [data.X, data.future], console)
    return model


def _fit(model: Any, data: Data, options: Namespace, console: Console) -> Any:
    options.wait_for_kernels()
    console.say(f"Fitting {data.routine.model_name} to {data.size} ...")
    return model.fit(data.X, data.y)


def _windows(options: Namespace, data: Data, console: Console, **limit: int) -> RollingOriginSplit:
    if (cv := report_split(data.timeline, options.horizon, options.n_splits, **limit)) is None:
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


def _page(options: Namespace, console: Console, data: Data, model: Any, ahead: Outcome) -> str:
    report = new_report(options, console, data, model, ahead)
    add_test(report, data, options, console)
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
