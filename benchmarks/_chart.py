"""The chart of accuracy against CPU time, drawn from the published tables alone."""

import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from PIL import Image

from benchmarks._pages import PAGES, read_table

CHART = PAGES.parent / "images" / "accuracy-and-time.png"
_OURS = "#1f6fb4"
_THEIRS = "#666666"


@dataclass(frozen=True)
class Result:
    """A model's score, and its time, which is NaN where it was not measured."""

    model: str
    score: float
    time: float = math.nan


@dataclass(frozen=True)
class Comparison:
    """Models that were scored on the same data."""

    title: str
    score_label: str
    time_label: str
    results: list[Result]
    higher_is_better: bool = False


def comparisons() -> list[Comparison]:
    return [_leaderboards(), _m3_monthly(), _m3_sample(), _uk_demand()]


def _leaderboards() -> Comparison:
    skill = read_table("leaderboards", "Skill")
    tasks = read_table("leaderboards", "Loss as a share of the seasonal naive forecast's")
    column = f"all {len(tasks.rows)} tasks"
    seconds = sum(tasks.column("seconds"))
    results = [Result("skts AutoForecaster", skill.figure(column, "skts"), seconds)]
    results += [Result(row[0], skill.figure(column, row[0])) for row in skill.rows[1:]]
    title = f"{len(tasks.rows)} tasks of fev-bench and GIFT-Eval"
    return Comparison(title, "Skill", "Seconds for all tasks", results, higher_is_better=True)


def _m3_monthly() -> Comparison:
    table = read_table("competition", "Accuracy and intervals")
    rows = zip(table.rows, table.column("sMAPE"), table.column("seconds"), strict=True)
    results = [
        Result(row[1].removesuffix(" (published)"), smape, seconds)
        for row, smape, seconds in rows
        if row[0] == "M3 monthly"
    ]
    return Comparison("M3 monthly, all series", "sMAPE", "Seconds for all series", results)


def _m3_sample() -> Comparison:
    table = read_table("classical", "Automatic models on M3 monthly")
    results = []
    for model, peer in [("AutoSARIMA", "AutoARIMA"), ("AutoETS", "AutoETS")]:
        for library, name in [("skts", model), ("statsforecast", peer)]:
            smape = table.figure(f"{library} sMAPE", model)
            milliseconds = table.figure(f"{library}, ms a series", model)
            results.append(Result(f"{library}\n{name}", smape, milliseconds))
    title = f"M3 monthly, a sample of {table.figure('series', 'AutoETS'):.0f} series"
    return Comparison(title, "sMAPE", "Milliseconds a series", results)


def _uk_demand() -> Comparison:
    table = read_table("additive", "UK half-hourly demand")
    rows = zip(table.rows, table.column("MAPE"), table.column("seconds"), strict=True)
    results = [Result(row[0], mape, seconds) for row, mape, seconds in rows]
    return Comparison("Additive models on UK demand", "MAPE", "Seconds to fit", results)


def draw_chart(path: Path = CHART) -> Path:
    figure = Figure(figsize=(9.6, 6.8), layout="constrained")
    figure.get_layout_engine().set(hspace=0.08, wspace=0.06)
    for axes, comparison in zip(figure.subplots(2, 2).flat, comparisons(), strict=True):
        _draw(axes, comparison)
    figure.suptitle("Higher is more accurate, left is faster. Dashed: time not measured.")
    figure.savefig(path, dpi=90)
    # Few colours keep the file small.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)
    return path


def _draw(axes: Axes, comparison: Comparison) -> None:
    times = [result.time for result in comparison.results if not math.isnan(result.time)]
    for result in comparison.results:
        colour = _OURS if result.model.startswith("skts") else _THEIRS
        style = {"color": colour, "fontsize": 9, "textcoords": "offset points"}
        if math.isnan(result.time):
            axes.axhline(result.score, color=colour, linestyle="--", linewidth=0.8)
            frame = axes.get_yaxis_transform()
            axes.annotate(result.model, (1, result.score), (-3, 2), frame, ha="right", **style)
        else:
            axes.plot(result.time, result.score, "o", color=colour, markersize=7)
            axes.annotate(result.model, (result.time, result.score), (0, 7), ha="center", **style)
    axes.set_xscale("log")
    axes.set_xlim(min(times) / 10, max(times) * 10)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(y=0.25)
    axes.yaxis.set_inverted(not comparison.higher_is_better)
    axes.set(title=comparison.title, xlabel=comparison.time_label, ylabel=comparison.score_label)
    axes.spines[["top", "right"]].set_visible(False)
