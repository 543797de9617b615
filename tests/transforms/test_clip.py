import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

COUNTS = np.random.default_rng(0).poisson(0.5, 40)


def test_forecasts_intervals_and_paths_keep_their_bounds():
    free = skts.Drift().fit(None, COUNTS)
    bounded = skts.Drift(target_transformer=skts.Clipper(0, 5)).fit(None, COUNTS)
    assert free.forecast(9, level=95)["lower_95"].max() < 0
    assert_allclose(bounded.forecast(9, level=95), free.forecast(9, level=95).clip(0, 5))
    rows = np.empty((9, 0))
    assert_allclose(bounded.simulate(rows, 50), free.simulate(rows, 50).clip(0, 5))


def test_crossed_bounds_are_refused():
    with pytest.raises(ValueError, match="above its upper"):
        skts.Naive(target_transformer=skts.Clipper(2, 1)).fit(None, COUNTS)


def test_conformal_intervals_keep_to_the_bounds_of_their_estimator():
    split = skts.RollingOriginSplit(1, 20)
    free, bounded = (
        skts.ConformalForecaster(skts.Naive(target_transformer=clip), split).fit(None, COUNTS)
        for clip in (None, skts.Clipper())
    )
    assert free.forecast(1, level=90)["lower_90"].item() < 0
    assert_allclose(bounded.forecast(1, level=90), free.forecast(1, level=90).clip(0))


def test_the_automatic_bound_holds_until_a_series_has_been_negative():
    y = pd.DataFrame({"stock": [5.0, 3.0, 1.0], "balance": [3.0, 1.0, -1.0]}).unstack()
    model = skts.Drift(target_transformer=skts.Clipper("auto")).fit(None, y)
    forecast = model.forecast(1)["forecast"].droplevel(1)
    assert forecast.to_dict() == {"stock": 0, "balance": -3}
    model.update(None, pd.Series({("stock", 3): -1.0}))
    assert model.forecast(1)["forecast"]["stock"].item() == -3
