import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skts

DAYS = pd.date_range("2025-01-06", periods=140)


def shop(n=140):
    sales = np.random.default_rng(0).normal(100, 5, 140) * (DAYS.day_of_week < 6)
    return pd.Series(sales, DAYS)[:n]


def masked_mean():
    return skts.HistoricMean(target_transformer=skts.ClosureMasker())


def test_closed_zeros_are_hidden_and_come_back():
    y = shop()
    y.iloc[10] = 0  # a holiday
    masker = skts.ClosureMasker().fit(y)
    assert masker.closed_share_ == pytest.approx(1 / 7)
    hidden = masker.transform(y)
    assert_array_equal(hidden.isna(), DAYS.day_of_week == 6)
    assert_array_equal(masker.inverse_transform(hidden), y)
    model = masked_mean().fit(None, y)
    assert_allclose(model.forecast(7)["forecast"], [hidden.mean()] * 6 + [0])
    assert (model.residuals_[hidden.isna()] == 0).all()


def test_nights_and_weekends_keep_their_place_when_the_clocks_change():
    hours = pd.date_range("2025-02-03", "2025-04-13 23:00", freq="h", tz="Europe/London")
    y = pd.Series(5.0 * ((hours.hour > 8) & (hours.hour < 17) & (hours.day_of_week < 5)), hours)
    assert_allclose(masked_mean().fit(None, y[:-400]).forecast(400)["forecast"], y[-400:])


def test_a_stray_sale_moves_the_forecast_by_no_more_than_itself():
    y = shop()
    y.iloc[-1] = 2
    model = masked_mean().fit(None, y[:-7]).update(None, y[-7:])
    assert model.forecast(14)["forecast"].iloc[[6, 13]].tolist() == [2, 2]


@pytest.mark.parametrize("rate", [0.05, 0.3, 1.0])
def test_chance_zeros_are_no_closure(rate):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(rate, (140, 100)), DAYS)
    assert not skts.ClosureMasker().fit(counts.add_prefix("s")).closed_share_.any()


def test_a_series_that_died_out_is_not_closed():
    assert skts.ClosureMasker().fit(shop().where(DAYS[100] > DAYS, 0)).closed_share_ == 0


@pytest.mark.parametrize(("n_weeks", "share"), [(3, 0), (4, 1 / 7)])
def test_a_closure_takes_some_weeks_to_show(n_weeks, share):
    assert skts.ClosureMasker().fit(shop(7 * n_weeks)).closed_share_ == pytest.approx(share)
