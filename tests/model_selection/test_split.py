import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import TimeSeriesSplit

from skts import FallbackWarning, RollingOriginSplit


def daily(n):
    return pd.DataFrame(index=pd.date_range("2020", periods=n))


def test_the_published_example():
    splits = list(RollingOriginSplit(28, 9, 5).split(np.zeros((800, 1))))
    assert [len(train) for train, _ in splits] == list(range(732, 773, 5))
    assert_array_equal(splits[-1][1] + 1, np.arange(773, 801))


@pytest.mark.parametrize(("gap", "window"), [(0, None), (3, None), (2, 20)])
def test_equals_time_series_split_on_a_full_series(gap, window):
    ours = RollingOriginSplit(7, 4, gap=gap, window=window).split(daily(60))
    theirs = TimeSeriesSplit(4, test_size=7, gap=gap, max_train_size=window).split(daily(60))
    for mine, expected in zip(ours, theirs, strict=True):
        assert_array_equal(mine[0], expected[0])
        assert_array_equal(mine[1], expected[1])


@pytest.mark.parametrize("align", ["date", "end"])
@pytest.mark.parametrize("seed", range(8))
def test_ragged_shuffled_panels_are_cut_by_date(seed, align):
    rng = np.random.default_rng(seed)
    spans = {"full": (0, 60), "late": (50, 60), "early": (0, 48), "any": (rng.integers(30), 57)}
    table = pd.DataFrame(
        [(name, day) for name, span in spans.items() for day in range(*span)], columns=["id", "day"]
    ).sample(frac=0.9, random_state=seed)
    dates = pd.Timestamp("2020") + pd.to_timedelta(table["day"], unit="D")
    X = pd.DataFrame(index=pd.MultiIndex.from_arrays([table["id"], dates]))
    horizon, step, gap, window = rng.integers([3, 1, 0, 5], [7, 6, 3, 70]).tolist()
    end = table["day"].max() if align == "date" else table.groupby("id")["day"].transform("max")

    splits = RollingOriginSplit(horizon, 3, step, gap, window, align=align).split(X)
    for back, (train, test) in zip([2, 1, 0], splits, strict=True):
        ahead = table["day"] - (end - horizon - gap - back * step)
        in_train = ahead.between(1 - window, 0)
        in_test = ahead.between(gap + 1, gap + horizon) & table["id"].isin(table["id"][in_train])
        assert_array_equal(train, np.flatnonzero(in_train))
        assert_array_equal(test, np.flatnonzero(in_test))


def test_windows_end_at_the_last_observation():
    y = pd.Series([*range(17), np.nan, np.nan, np.nan], daily(20).index)
    ((_, test),) = RollingOriginSplit(4, 1).split(None, y)
    assert_array_equal(test, [13, 14, 15, 16])


def test_a_window_inside_a_gap_is_left_out():
    X = daily(40).drop(daily(40).index[30:35])
    cv = RollingOriginSplit(5, 3)
    with pytest.warns(FallbackWarning, match="1 of 3 windows.*2020-01-30"):
        assert [test[0] for _, test in cv.split(X)] == [25, 30]
    assert (cv.get_n_splits(), cv.get_n_splits(X)) == (3, 2)


def test_irregular_times_count_timestamps():
    seconds = np.cumsum(np.random.default_rng(0).integers(100, 9000, 30))
    X = pd.DataFrame(index=pd.to_datetime(seconds, unit="s"))
    assert [len(train) for train, _ in RollingOriginSplit(4, 2).split(X)] == [22, 26]


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(ValueError, match=r"at least 22 steps.*spans 21"):
        next(RollingOriginSplit(7, 3).split(daily(21)))
    with pytest.raises(ValueError, match="at least"):
        next(RollingOriginSplit(7, 10**12).split(daily(21)))


@pytest.mark.parametrize("name", ["horizon", "n_splits", "step", "gap", "window", "align"])
def test_arguments_are_checked(name):
    with pytest.raises(ValueError, match=name):
        RollingOriginSplit(**{"horizon": 1, name: -1})
