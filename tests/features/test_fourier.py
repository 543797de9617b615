import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skts import FourierFeatures


def frame(start, periods, freq, **kwargs):
    return pd.DataFrame(index=pd.date_range(start, periods=periods, freq=freq, **kwargs))


def test_a_named_period_equals_its_length_in_steps():
    X = frame("2021-03-27 13:30", 200, "30min", tz="Europe/London")
    by_name = FourierFeatures({"day": 2}).fit_transform(X)
    assert_allclose(by_name, FourierFeatures({48: 2}).fit_transform(X), atol=1e-12)
    hours = X.index.hour + X.index.minute / 60
    assert_allclose(by_name["sin_day_2"], np.sin(2 * np.pi * 2 * hours / 24), atol=1e-9)


@pytest.mark.parametrize("freq", ["h", "D", "B", "W", "MS", "QE"])
def test_the_phase_depends_on_the_timestamp_alone(freq):
    X = frame("2001-02-03", 60, freq)
    periods = {"year": 2, 5.5: 1}
    whole = FourierFeatures(periods).fit_transform(X)
    rows = X.iloc[[50, 7, 7, 33]]
    assert_allclose(
        FourierFeatures(periods).fit(X[13:40]).transform(rows), whole.loc[rows.index], atol=1e-12
    )


def test_spans_the_same_space_as_statsmodels():
    from statsmodels.tsa.deterministic import Fourier

    X = frame("2020", 120, "W")
    ours = FourierFeatures({"year": 3}).fit_transform(X).to_numpy()
    theirs = Fourier(365.25 / 7, 3).in_sample(pd.RangeIndex(120)).to_numpy()
    assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-7)


@pytest.mark.parametrize(
    ("X", "periods", "n_columns"),
    [
        (frame("2020", 48, "MS"), {"year": 6}, 11),
        (frame("2020", 400, "h"), {"day": 2, "week": 8}, 18),
        (frame("2020-01-01 12:00", 30, "D"), {4: 2}, 3),
        (frame("2020", 30, "B"), {"week": 2}, 4),
    ],
)
def test_no_column_is_redundant(X, periods, n_columns):
    columns = FourierFeatures(periods).fit_transform(X).assign(intercept=1.0)
    assert np.linalg.matrix_rank(columns, tol=1e-6) == columns.shape[1] == n_columns + 1


def test_default_periods_follow_the_frequency():
    assert FourierFeatures().fit(frame("2020", 9, "h")).periods_ == {"day": 4, "week": 3, "year": 6}
    assert FourierFeatures().fit(frame("2020", 9, "QS")).periods_ == {"year": 2}


def test_rows_without_time_continue_the_cycle():
    fitted = FourierFeatures({4: 1}).fit(np.zeros((5, 1)))
    assert_allclose(fitted.transform(np.zeros((3, 1)))["sin_4_1"], [1, 0, -1], atol=1e-12)


def test_irregular_times():
    index = pd.Timestamp("2020") + pd.to_timedelta(
        np.cumsum(np.random.default_rng(0).integers(1, 900_000, 50)), unit="s"
    )
    result = FourierFeatures({"day": 1}).fit_transform(pd.DataFrame(index=index))
    share = (index - index.normalize()) / pd.Timedelta(days=1)
    assert_allclose(result["cos_day_1"], np.cos(2 * np.pi * share), atol=1e-8)


@pytest.mark.parametrize(
    ("X", "periods", "message"),
    [
        (frame("2020", 9, "D"), {"week": 4}, "at most 3"),
        (frame("2020", 9, "D"), {"day": 1}, "Leave it out"),
        (frame("2020", 9, "D"), {"yearly": 1}, "'year'"),
        (frame("2020", 9, "D"), {7: 1.5}, "integer"),
        (np.zeros((9, 1)), {"week": 1}, "needs dates"),
        (np.zeros((9, 1)), None, "no dates"),
    ],
)
def test_errors_name_the_fix(X, periods, message):
    with pytest.raises(ValueError, match=message):
        FourierFeatures(periods).fit(X)
