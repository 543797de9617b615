"""Cutting data into training and test windows by time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skts.core._errors import first_few, warn_fallback
from skts.core._layout import extreme_steps, ranges
from skts.core._limits import check_horizon
from skts.core._params import Integer, Options, check_value
from skts.core._timeline import Timeline
from skts.model_selection._halving import training_fraction

DEFAULT_SPLITS = 5


@dataclass
class Window:
    """One cut. Training rows are found on demand: a backtest without refits needs few of them."""

    cutoffs: np.ndarray  # a step for each series
    test: np.ndarray  # rows, by series and time
    length: int | None = None  # the most steps to train on
    listed_train: np.ndarray | None = None  # the training rows, if another splitter gave them
    # The tested series that have no value up to the cutoff.
    new_series: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def train(self, timeline: Timeline) -> np.ndarray:
        if self.listed_train is not None:
            return self.listed_train
        after = timeline.first_step - 1 if self.length is None else self.cutoffs - self.length
        return timeline.rows_between(timeline.series, after, self.cutoffs)


class RollingOriginSplit(BaseCrossValidator):
    """Split by time: train up to a cutoff, test on what follows, and move the cutoff forward.

    The last window ends at the last observation. Sizes count steps of the data's frequency, not
    rows, so gaps and panels are cut by date and rows may come in any order. A series is tested
    only in windows where it has training data, unless `backtest` or `compare` is given a model
    with `new_series="pool"`. A window that falls wholly in a gap is left out, with a warning.

    Parameters
    ----------
    horizon : int
        Steps in each test window.
    n_splits : int, default=5
        The number of windows.
    step : int, optional
        Steps from one cutoff to the next. By default `horizon`, so that windows adjoin.
    gap : int, default=0
        Steps between a cutoff and its test window.
    window : int, optional
        Train on at most this many steps before the cutoff. By default, on all of them.
    align : {"date", "end"}, default="date"
        With "end", each series of a panel counts back from its own last observation. A global
        model may then train on dates that are another series' test dates.

    References
    ----------
    Tashman (2000). Out-of-sample tests of forecasting accuracy: an analysis and review.
    International Journal of Forecasting 16(4).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> [(len(train), len(test)) for train, test in skts.RollingOriginSplit(12, 3).split(X)]
    [(108, 12), (120, 12), (132, 12)]
    """

    def __init__(
        self,
        horizon: int,
        n_splits: int = DEFAULT_SPLITS,
        step: int | None = None,
        gap: int = 0,
        window: int | None = None,
        *,
        align: str = "date",
    ) -> None:
        check_horizon(horizon)
        owner = type(self).__name__
        check_value("n_splits", n_splits, [Integer(1)], owner)
        check_value("step", step, [None, Integer(1)], owner)
        check_value("gap", gap, [Integer(0)], owner)
        check_value("window", window, [None, Integer(1)], owner)
        check_value("align", align, [Options("date", "end")], owner)
        self.horizon = horizon
        self.n_splits = n_splits
        self.step = step
        self.gap = gap
        self.window = window
        self.align = align

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cut the data into windows, oldest first.

        Parameters
        ----------
        X : DataFrame, array or None
            Time and series. With no time here, it comes from the index of `y`.
        y : Series or array, optional
            The target. Given it, the last window ends at the last value that is not NaN.
        groups : ignored
            Series are told apart by the index.

        Yields
        ------
        train, test : ndarray
            The positions of a window's training rows, and of its test rows.
        """
        timeline = Timeline.read(X, y)
        with training_fraction() as fraction:
            for window in _rolling_windows(self, timeline):
                train = _latest(window.train(timeline), fraction, timeline)
                if len(timeline.series) == 1:
                    yield train, window.test
                else:
                    yield np.sort(train), np.sort(window.test)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of windows; given the data, less those that fall in a gap."""
        if X is None and y is None:
            return self.n_splits
        return len(_rolling_windows(self, Timeline.read(X, y), warn=False))


def _rolling_windows(
    split: RollingOriginSplit, timeline: Timeline, warn: bool = True, tests_new_series: bool = False
) -> list[Window]:
    """The windows that have data. With `tests_new_series`, a series needs no past to be tested."""
    series = timeline.series
    cutoffs = _cutoffs(split, timeline)
    # Each row of these tables is a window, and each column a series.
    start = timeline.first_step - 1 if split.window is None else cutoffs - split.window
    is_tested = timeline.count_between(series, start, cutoffs) > 0
    after = cutoffs + split.gap
    is_new = np.zeros_like(is_tested)
    if tests_new_series:
        is_new = timeline.count_between(series, timeline.first_step - 1, cutoffs) == 0
        is_new &= timeline.count_between(series, after, after + split.horizon) > 0
        is_new &= is_tested.any(axis=1, keepdims=True)  # there must be others to learn from
    until = np.where(is_tested | is_new, after + split.horizon, after)
    has_data = timeline.count_between(series, after, until).any(axis=1)
    sizes = timeline.place_after(series, until) - timeline.place_after(series, after)
    tests = np.split(timeline.rows_between(series, after, until), sizes.sum(axis=1).cumsum())
    windows = [
        Window(cutoffs[i], tests[i], split.window, new_series=series[is_new[i]])
        for i in np.flatnonzero(has_data)
    ]
    if not windows:
        raise ValueError(
            f"No window of {split!r} has both training and test data. Use a longer window, or "
            "a smaller gap."
        )
    empty = cutoffs[~has_data].max(axis=1)
    if len(empty) and warn:
        warn_fallback(
            f"{len(empty)} of {split.n_splits} windows have no training or no test data, and "
            f"are left out. Their cutoffs: {first_few(timeline.times(empty))}."
        )
    return windows


def _cutoffs(split: RollingOriginSplit, timeline: Timeline) -> np.ndarray:
    """The step of each cutoff, as windows by series."""
    if np.isnan(timeline.y).all():
        raise ValueError("Every value of y is NaN, so there is nothing to split.")
    starts, ends = timeline.observed_span()
    if split.align == "date":
        ends = ends.max()
    spacing = int(split.step or split.horizon)
    reach = int(split.gap + split.horizon)
    held_out = reach + (split.n_splits - 1) * spacing
    n_steps = int((ends - starts).max()) + 1
    if n_steps <= held_out:
        raise ValueError(
            f"A split into {split.n_splits} window(s) of horizon {split.horizon} needs at least "
            f"{held_out + 1} steps, but the data spans {n_steps} sample(s). Give "
            "RollingOriginSplit fewer splits, a smaller step or a shorter horizon."
        )
    steps_back = np.arange(held_out, reach - 1, -spacing)[:, None]
    return np.broadcast_to(ends - steps_back, (split.n_splits, len(timeline.series)))


def _latest(rows: np.ndarray, fraction: float, timeline: Timeline) -> np.ndarray:
    """The latest `fraction` of each series' rows, which come by series and time."""
    if fraction >= 1:
        return rows
    counts = np.bincount(timeline.ids[rows])
    kept = np.ceil(fraction * counts).astype(np.int64)
    return rows[ranges(np.cumsum(counts) - kept, kept)]


def tested_rows(windows: list[Window], timeline: Timeline) -> tuple[np.ndarray, ...]:
    """The windows' test rows end to end, with the window and the cutoff of each."""
    rows = np.concatenate([window.test for window in windows])
    numbers = np.repeat(np.arange(len(windows)), [len(window.test) for window in windows])
    return rows, numbers, np.array([w.cutoffs for w in windows])[numbers, timeline.ids[rows]]


def at_steps(windows: list[Window], timeline: Timeline, steps: list[int]) -> list[Window]:
    """The windows, tested only where a row lies one of `steps` after its last training row."""
    narrowed = []
    for window in windows:
        ids = timeline.ids[window.test]
        places = timeline.place_after(ids, window.cutoffs[ids])
        last_steps = timeline.steps[timeline.order[places - 1]]
        cutoffs = np.where(places > timeline.start_of(ids), last_steps, window.cutoffs[ids])
        test = window.test[np.isin(timeline.steps[window.test] - cutoffs, steps)]
        if len(test):
            narrowed.append(replace(window, test=test))
    if not narrowed:
        raise ValueError(
            f"The model forecasts the steps {first_few(map(str, steps), limit=12)} only, and cv "
            f"tests none of them. Use skts.RollingOriginSplit(horizon={steps[-1]})."
        )
    return narrowed


def reach_of(windows: list[Window], timeline: Timeline) -> int:
    """The most steps that any test row lies after its cutoff."""
    rows, _, cutoffs = tested_rows(windows, timeline)
    return int((timeline.steps[rows] - cutoffs).max())


def split_windows(
    cv: Any, X: Any, y: Any, timeline: Timeline, tests_new_series: bool = False
) -> list[Window]:
    """The windows of a splitter, or of a list of (train, test) rows."""
    if type(cv) is RollingOriginSplit:
        return _rolling_windows(cv, timeline, tests_new_series=tests_new_series)
    if isinstance(cv, str) or not (hasattr(cv, "split") or hasattr(cv, "__iter__")):
        raise ValueError(
            "cv must be a splitter such as skts.RollingOriginSplit(horizon=28), a number of "
            f"windows, or a list of (train, test) rows. Got {cv!r}."
        )
    splits = cv.split(X, y) if hasattr(cv, "split") else cv
    windows = [_listed_window(train, test, timeline, tests_new_series) for train, test in splits]
    if not windows:
        raise ValueError("cv gives no windows. If it is a generator, it may have been used up.")
    return windows


def _listed_window(train: Any, test: Any, timeline: Timeline, tests_new_series: bool) -> Window:
    ids = timeline.ids
    steps = timeline.steps
    train = _by_series_and_time(train, timeline)
    test = _by_series_and_time(test, timeline)
    if not len(train) or not len(test):
        raise ValueError(
            f"cv gives a window with {len(train)} training and {len(test)} test rows, and each "
            "window needs both. Leave that window out."
        )
    before = timeline.first_step - 1
    cutoffs = np.maximum(extreme_steps(ids[train], steps[train], len(timeline.series)), before)
    own = cutoffs[ids[test]]
    is_new = (own == before) & tests_new_series
    if (wrong := (steps[test] <= own) | ((own == before) & ~is_new)).any():
        raise ValueError(
            "Test rows must come after training rows of the same series, but cv tests "
            f"{first_few(timeline.index(test[wrong]))}. Split by time, with "
            "skts.RollingOriginSplit."
        )
    return Window(cutoffs, test, listed_train=train, new_series=np.unique(ids[test[is_new]]))


def _by_series_and_time(listed: Any, timeline: Timeline) -> np.ndarray:
    """Rows that were given as positions or as a mask."""
    listed = np.asarray(listed)
    rows = np.arange(len(timeline.ids))[listed] if listed.size else np.empty(0, np.int64)
    return rows[np.lexsort((timeline.steps[rows], timeline.ids[rows]))]
