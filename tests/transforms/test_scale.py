import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler, scale

import skts

RNG = np.random.default_rng(0)
PANEL = pd.concat({"a": pd.Series(RNG.normal(size=20)), "b": pd.Series(RNG.gamma(2, 50, size=9))})


@pytest.mark.parametrize(
    ("method", "scaler"),
    [("standard", StandardScaler()), ("robust", RobustScaler()), ("minmax", MinMaxScaler())],
)
def test_each_series_equals_scikit_learn(method, scaler):
    scaled = skts.SeriesScaler(method).fit_transform(PANEL)
    for label in "ab":
        assert_allclose(scaled[label], scaler.fit_transform(PANEL[label].to_frame())[:, 0])


def test_columns_of_a_panel_are_scaled_apart():
    frame = pd.DataFrame({"u": PANEL, "v": PANEL**2, "note": "text"})
    scaled = skts.SeriesScaler().fit_transform(frame)
    assert_allclose(scaled.loc["b", ["u", "v"]], scale(frame.loc["b", ["u", "v"]]))
    assert (scaled["note"] == "text").all()


def test_mean_abs_keeps_zeros():
    assert skts.SeriesScaler("mean_abs").fit_transform(pd.Series([0, 6, 0])).tolist() == [0, 3, 0]


def test_a_constant_series_is_not_blown_up():
    assert skts.SeriesScaler().fit(pd.Series([0.1] * 7)).scale_ == 1
