"""Cutting data into training and test windows by time."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skts.core._errors import first_few, warn_fallback
from skts.core._layout import extreme_steps
from skts.core._limits import check_horizon
from skts.core._params import Integer, Options, check_value
from skts.core._timeline import Timeline

_DEFAULT_SPLITS = 5
_HORIZON_WITHOUT_SEASON = 10


@dataclass
class Window:
    """One cut. Training rows are found on demand: a backtest without refits needs few of them."""

    cutoffs: np.ndarray  # a step for each series
    test: np.ndarray  # rows, by series and time
    length: int | None = None
    listed_train: np.ndarray | None = None

    def train(self, timeline: Timeline) -> np.ndarray:
        if self.listed_train is not None:
            return self.listed_train
        after = timeline.first_step - 1 if self.length is None else self.cutoffs - self.length
        return timeline.rows_between(timeline.series, after, self.cutoffs)


class RollingOriginSplit(BaseCrossValidator):
    """Split by time: train up to a cutoff, test on what follows, and move the cutoff forward.

    The last window ends at the last observation. Sizes count steps of the data's frequency, not
    rows, so gaps and panels are cut by date and rows may come in any order. A series is tested
    only in windows where it has training data. A window that falls wholly in a gap is left out,
    with a warning.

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
        n_splits: int = _DEFAULT_SPLITS,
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
        """Yield the positions of each window's training and test rows, oldest window first."""
        timeline = Timeline.read(X, y)
        for window in self._windows(timeline):
            train, test = window.train(timeline), window.test
            yield (train, test) if len(timeline.series) == 1 else (np.sort(train), np.sort(test))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of windows; given the data, less those that fall in a gap."""
        if X is None and y is None:
            return self.n_splits
        return len(self._windows(Timeline.read(X, y), warn=False))

    def _windows(self, timeline: Timeline, warn: bool = True) -> list[Window]:
        if np.isnan(timeline.y).all():
            raise ValueError("Every value of y is NaN, so there is nothing to split.")
        series, (starts, ends) = timeline.series, timeline.observed_span()
        ends = ends.max() if self.align == "date" else ends
        spacing, reach = int(self.step or self.horizon), int(self.gap + self.horizon)
        self._check_length(int((ends - starts).max()) + 1, reach + (self.n_splits - 1) * spacing)

        # Each row of these tables is a window, and each column a series.
        back = np.arange((self.n_splits - 1) * spacing, -1, -spacing)[:, None]
        cutoffs = np.broadcast_to(ends - reach - back, (self.n_splits, len(series)))
        start = timeline.first_step - 1 if self.window is None else cutoffs - self.window
        is_tested = timeline.count_between(series, start, cutoffs) > 0
        after = cutoffs + self.gap
        until = np.where(is_tested, cutoffs + reach, after)
        has_data = timeline.count_between(series, after, until).any(axis=1)
        sizes = timeline.place_after(series, until) - timeline.place_after(series, after)
        tests = np.split(timeline.rows_between(series, after, until), sizes.sum(axis=1).cumsum())
        windows = [Window(cutoffs[i], tests[i], self.window) for i in np.flatnonzero(has_data)]
        empty = cutoffs[~has_data].max(axis=1)
        if not windows:
            raise ValueError(
                f"No window of {self!r} has both training and test data. Use a longer window, or "
                "a smaller gap."
            )
        if len(empty) and warn:
            warn_fallback(
                f"{len(empty)} of {self.n_splits} windows have no training or no test data, and "
                f"are left out. Their cutoffs: {first_few(timeline.times(empty))}."
            )
        return windows

    def _check_length(self, n_steps: int, held_out: int) -> None:
        if n_steps <= held_out:
            raise ValueError(
                f"A split into {self.n_splits} window(s) of horizon {self.horizon} needs at least "
                f"{held_out + 1} steps, but the data spans {n_steps} sample(s). Give "
                "RollingOriginSplit fewer splits, a smaller step or a shorter horizon."
            )


def tested_rows(windows: list[Window], timeline: Timeline) -> tuple[np.ndarray, ...]:
    """The windows' test rows end to end, with the window and the cutoff of each."""
    rows = np.concatenate([window.test for window in windows])
    numbers = np.repeat(np.arange(len(windows)), [len(window.test) for window in windows])
    return rows, numbers, np.array([w.cutoffs for w in windows])[numbers, timeline.ids[rows]]


def reach_of(windows: list[Window], timeline: Timeline) -> int:
    """The most steps that any test row lies after its cutoff."""
    rows, _, cutoffs = tested_rows(windows, timeline)
    return int((timeline.steps[rows] - cutoffs).max())


def read_windows(cv: Any, X: Any, y: Any, timeline: Timeline, horizon: int | None) -> list[Window]:
    """The windows of any `cv`. `horizon` is the model's own, if it has one."""
    if cv is None or isinstance(cv, numbers.Integral):
        cv = _default_split(cv, timeline, horizon)
    if type(cv) is RollingOriginSplit:
        return cv._windows(timeline)
    if isinstance(cv, str) or not (hasattr(cv, "split") or hasattr(cv, "__iter__")):
        raise ValueError(
            "cv must be a splitter such as skts.RollingOriginSplit(horizon=28), a number of "
            f"windows, or a list of (train, test) rows. Got {cv!r}."
        )
    splits = cv.split(X, y) if hasattr(cv, "split") else cv
    if not (windows := [_listed_window(train, test, timeline) for train, test in splits]):
        raise ValueError("cv gives no windows. If it is a generator, it may have been used up.")
    return windows


def _default_split(n_splits: Any, timeline: Timeline, horizon: int | None) -> RollingOriginSplit:
    """Hold out a season at a time, but no more than half of a typical series in all."""
    check_value("cv", n_splits, [None, Integer(1)])
    spare = max(int(np.median(np.bincount(timeline.ids))) // 2, 1)
    n_splits = n_splits or max(min(_DEFAULT_SPLITS, spare // (horizon or 1)), 1)
    season = timeline.season_length if timeline.season_length > 1 else _HORIZON_WITHOUT_SEASON
    return RollingOriginSplit(min(horizon or season, max(spare // n_splits, 1)), n_splits)


def _listed_window(train: Any, test: Any, timeline: Timeline) -> Window:
    ids, steps = timeline.ids, timeline.steps
    train, test = (np.arange(len(ids))[np.asarray(rows)] for rows in (train, test))
    train, test = (rows[np.lexsort((steps[rows], ids[rows]))] for rows in (train, test))
    before = timeline.first_step - 1
    cutoffs = np.maximum(extreme_steps(ids[train], steps[train], len(timeline.series)), before)
    own = cutoffs[ids[test]]
    if (wrong := (steps[test] <= own) | (own == before)).any():
        raise ValueError(
            "Test rows must come after training rows of the same series, but cv tests "
            f"{first_few(timeline.index(test[wrong]))}. Split by time, with "
            "skts.RollingOriginSplit."
        )
    return Window(cutoffs, test, listed_train=train)
