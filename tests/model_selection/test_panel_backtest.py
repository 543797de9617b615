import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts.core._handle import ForecasterHandle
from skts.core._panel import Panel
from skts.model_selection._panel_backtest import Origins, backtest_panel

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")

DAYS = pd.date_range("2024-01-01", periods=40)
INDEX = pd.MultiIndex.from_product([list("abc"), DAYS])
Y = pd.Series(50 + np.random.default_rng(0).normal(size=120).cumsum(), INDEX)
# Series b is not tested. The windows overlap, and the last is cut short.
ORIGINS = Origins(np.tile([0, 2], 3), np.array([30, 110, 33, 113, 37, 117]), np.arange(6) // 2, 5)


def panel(y=Y, X=None):
    reader = skts.Naive() if X is None else skts.RecursiveForecaster(Ridge(), lags=1)
    return ForecasterHandle(reader.fit(X, y)).observed


def by_hand(model, refits):
    y = Y.drop("b")
    days = y.index.get_level_values(1)
    answers = []
    for stop in (30, 33, 37):
        past = y[days < DAYS[stop]]
        fitted = clone(model).fit(None, past) if stop in refits else fitted  # noqa: F821
        skts.update(fitted, None, past)
        X = pd.DataFrame(index=y.index[days.isin(DAYS[stop : stop + 5])])
        answers.append(np.column_stack([fitted.predict(X), skts.predict_quantiles(fitted, X, 0.9)]))
    return np.concatenate(answers)


@pytest.mark.parametrize(("n_fits", "refits"), [(1, [30]), (2, [30, 37])])
@pytest.mark.parametrize(
    "model",
    [
        skts.Drift(),
        make_pipeline(skts.CalendarFeatures("day_of_week"), skts.SARIMA((1, 0, 0))),
        skts.EnsembleForecaster([skts.Naive(), skts.Drift()]),
    ],
)
def test_equals_a_plain_loop(model, n_fits, refits):
    history = panel()
    result = backtest_panel(model, history, ORIGINS, n_fits=n_fits, quantiles=[0.9])
    assert_allclose(np.column_stack([result.forecast, result.quantiles]), by_hand(model, refits))
    assert result.future.lengths.tolist() == [5, 5, 5, 5, 3, 3]
    assert result.future.index().equals(history.index(result.rows))


def test_a_failed_series_does_not_lead_to_frames(monkeypatch):
    history = panel(Y.mask(np.arange(120) == 3, -1))
    monkeypatch.delattr(Panel, "to_xy")
    result = backtest_panel(skts.Drift(target_transformer=skts.BoxCox(0)), history, ORIGINS)
    assert result.model.failures_.index.tolist() == ["a"]
    assert_allclose(result.forecast[:5], Y.iloc[29])


def test_a_block_that_fails_is_reported():
    result = backtest_panel(skts.SeasonalNaive(35), panel(), ORIGINS, n_fits=2)
    assert np.isnan(result.forecast).tolist() == [True] * 20 + [False] * 6
    assert "at least 35" in result.errors[0]
    with pytest.raises(ValueError, match="at least 35"):
        backtest_panel(skts.SeasonalNaive(35), panel(), ORIGINS)


def test_a_recursion_stops_at_a_row_that_is_absent():
    X = pd.DataFrame({"price": np.random.default_rng(1).normal(size=120)}, INDEX)
    kept = np.arange(120) != 31
    model = skts.RecursiveForecaster(Ridge(), lags=2)
    result = backtest_panel(model, panel(Y[kept], X[kept]), ORIGINS)
    assert np.flatnonzero(np.isnan(result.forecast)).tolist() == [1, 2, 3, 4]
