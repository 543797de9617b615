"""Scores of backtests, and the windows behind them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.core._timeline import Timeline
from skts.model_selection._compare import Comparison
from skts.model_selection._default_windows import choose_windows
from skts.model_selection._result import BacktestResult, timeline_of
from skts.plots import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BASELINES = ("Naive", "SeasonalNaive", "Drift", "HistoricMean")
_MOST_MARKERS = 40
_MOST_GROUPS = 25


def comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each model's mean score as a bar, best first, and its score in each window as a dot.

    Baselines are grey, and a dashed line marks the best of them. Models that failed are left out.

    Parameters
    ----------
    comparison : Comparison
        From `skts.compare`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> ax = skts.plots.comparison(skts.compare([], X, y, skts.RollingOriginSplit(12, 3)))
    >>> ax.get_yticklabels()[0].get_text()
    'SeasonalNaive'
    """
    if not isinstance(comparison, Comparison):
        raise TypeError(f"This draws what skts.compare returns, not a {type(comparison).__name__}.")
    windows = comparison.window_scores
    means = comparison.scores.loc[windows.columns, "mean"]
    ax = canvas.one_axes(ax, height=1.1 + 0.36 * len(means))
    colors = [canvas.GREY if is_baseline(name) else canvas.BLUE for name in means.index]
    bars = canvas.horizontal_bars(ax, means, [""] * len(means), colors)
    for row, (name, bar) in enumerate(zip(means.index, bars, strict=True)):
        bar.set_alpha(0.6)
        rows = np.full(len(windows), row)
        ax.scatter(windows[name], rows, 10, canvas.INK, alpha=0.6, linewidths=0, zorder=3)
        note = canvas.short_number(means[name])
        edge = ax.get_yaxis_transform()
        ax.text(1, row, note, transform=edge, ha="right", va="center", fontsize=9)
    if comparison.baseline is not None:
        ax.axvline(means[comparison.baseline], color=canvas.INK, linewidth=0.8, linestyle="--")
    ax.margins(x=0.2)
    canvas.caption(
        ax, x=f"{metric_label(comparison.metric)}: mean (bar, figure) and windows (dots)"
    )
    return ax


def errors(
    result: BacktestResult | Comparison,
    scoring: Any = None,
    *,
    by: str = "step",
    ax: Axes | None = None,
) -> Axes:
    """Draw the error by steps ahead, by window, or by group of series.

    Parameters
    ----------
    result : BacktestResult or Comparison
        Of a comparison, the best six models are drawn, and the best baseline but no other.
    scoring : str or function, optional
        One metric, as `BacktestResult.score` takes it. By default the comparison's, or else "mae"
        for one series and "mase" for a panel.
    by : {"step", "window", "series", "hierarchy"} or the name of an index level, default="step"
        Of more than 25 groups of series, those with the highest scores are drawn.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> result = skts.backtest(skts.Naive(), X, y, skts.RollingOriginSplit(2, 3))
    >>> skts.plots.errors(result).lines[0].get_ydata().round(1).tolist()
    [85.3, 81.7]
    """
    table, metric = _scores(result, scoring, by)
    first = result.backtests[result.best] if isinstance(result, Comparison) else result
    colors = [canvas.GREY if is_baseline(n) else canvas.PALETTE[i] for i, n in enumerate(table)]
    if by in ("step", "window"):
        ax = canvas.one_axes(ax)
        if by == "window":
            table.index = pd.Index(first.predictions.groupby("window")["cutoff"].max())
        dots = {"marker": "o", "markersize": 3.5, "markevery": 1}
        dots = dots if len(table) <= _MOST_MARKERS else {}
        handles = [
            canvas.draw_line(ax, table[name], color, label=canvas.literal(name), **dots)
            for name, color in zip(table, colors, strict=True)
        ]
        canvas.time_ticks(ax, table.index)
        canvas.value_ticks(ax.yaxis)
        ax.margins(x=0.03)
        ax.set_ylim(bottom=0 if table.min(axis=None) >= 0 else None)
        canvas.caption(ax, x="Steps ahead" if by == "step" else "Cutoff of the window", y=metric)
    else:
        title = f"The highest {_MOST_GROUPS} of {len(table):,}" if len(table) > _MOST_GROUPS else ""
        if by != "hierarchy":
            table = table.sort_values(table.columns[0], ascending=False)[:_MOST_GROUPS]
        ax = canvas.one_axes(ax, height=1.3 + len(table) * (0.16 + 0.1 * table.shape[1]))
        handles = _grouped_bars(ax, table, colors)
        canvas.caption(ax, title, x=metric)
    if isinstance(result, Comparison):
        canvas.legend(ax, handles)
    return ax


def splits(cv: Any, X: Any, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the training and test period of each window.

    Parameters
    ----------
    cv : splitter, int or list of (train, test)
        As for `skts.backtest`.
    X, y
        The data to split.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> ax = skts.plots.splits(skts.RollingOriginSplit(12, 4, gap=3, window=60), X)
    """
    from matplotlib.ticker import MaxNLocator

    timeline = Timeline.read(X, y)
    windows = choose_windows(cv, X, y, timeline)
    ax = canvas.one_axes(ax, height=min(1.4 + 0.3 * len(windows), 6))
    parts = {"Training": [w.train(timeline) for w in windows], "Test": [w.test for w in windows]}
    handles = []
    for (label, part), color in zip(parts.items(), (canvas.BLUE, canvas.ORANGE), strict=True):
        steps = [timeline.steps[rows] for rows in part]
        # A bar covers its last step too, unless the axis has no step to add.
        extra = int(timeline.layout.axis.is_regular)
        starts = timeline.times(np.array([own.min() for own in steps]))
        stops = timeline.times(np.array([own.max() + extra for own in steps]))
        left = canvas.positions(starts)
        right = canvas.positions(stops)
        rows = np.arange(len(windows))
        handles.append(ax.barh(rows, right - left, 0.62, left, color=color, label=label))
    canvas.time_ticks(ax, starts)
    ax.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.set_ylim(len(windows) - 0.4, -0.6)
    ax.grid(False)
    canvas.caption(ax, y="Window")
    canvas.legend(ax, handles)
    return ax


def is_baseline(name: Any) -> bool:
    return str(name).removesuffix(" (baseline)") in _BASELINES


def metric_label(metric: str) -> str:
    return metric.upper() if metric.isalpha() and len(metric) <= 5 else canvas.literal(metric)


def _scores(result: Any, scoring: Any, by: str) -> tuple[pd.DataFrame, str]:
    """A column for each model, and the metric's label."""
    if isinstance(result, Comparison):
        names = [name for name in result.backtests if not is_baseline(name)][:6]
        names += [] if result.baseline is None else [result.baseline]
        backtests = {name: result.backtests[name] for name in names or result.backtests}
        if scoring is None and by == "window":
            return result.window_scores[list(backtests)], metric_label(result.metric)
        scoring = scoring or result.metric
    elif isinstance(result, BacktestResult):
        backtests = {"": result}
        scoring = scoring or ("mae" if len(timeline_of(result).series) == 1 else "mase")
    else:
        raise TypeError(
            f"This draws what skts.backtest or skts.compare returns, not a {type(result).__name__}."
        )
    if isinstance(scoring, list | tuple | dict) or by is None:
        raise ValueError("This draws one metric, by 'step', 'window' or a grouping of the series.")
    tables = {name: backtest.score(scoring, by=by) for name, backtest in backtests.items()}
    metric = next(iter(tables.values())).columns[0]
    return pd.DataFrame({name: t[metric] for name, t in tables.items()}), metric_label(metric)


def _grouped_bars(ax: Axes, table: pd.DataFrame, colors: list[str]) -> list[Any]:
    rows = np.arange(len(table))
    thickness = 0.76 / table.shape[1]
    handles = []
    for number, name in enumerate(table):
        middles = rows - 0.38 + thickness * (number + 0.5)
        look: dict[str, Any] = {"color": colors[number], "label": canvas.literal(name)}
        handles.append(ax.barh(middles, table[name].to_numpy(), thickness, **look))
    ax.set_yticks(rows, [canvas.literal(label) for label in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(False)
    ax.grid(axis="x", color=canvas.FAINT)
    canvas.value_ticks(ax.xaxis)
    return handles
