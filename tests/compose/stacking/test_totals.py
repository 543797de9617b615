"""A stack's totals take a shorter way than `simulate`, and must agree with its paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skts

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def panel(series):
    days = pd.date_range(end="2024-06-30", periods=120, name="day")
    parts = {name: pd.Series(values, days[-len(values) :]) for name, values in series.items()}
    return pd.concat(parts, names=["item"]).astype(float)


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    return panel(
        {
            "empty": np.full(120, np.nan),
            "late": np.append(rng.normal(50, 4, 115), np.full(5, np.nan)),
            "slow": rng.negative_binomial(1, 0.3, 120),
            "walk": 200 + rng.normal(0, 3, 120).cumsum(),
            "young": rng.normal(50, 4, 3),
        }
    )


def auto(**settings):
    return skts.AutoForecaster(7, candidates=[skts.AdaptiveSmoothing(7), skts.Drift()], **settings)


@pytest.mark.parametrize(
    "model",
    [
        auto(new_series="pool"),
        auto(target_transformer=skts.Differencer(7)),
        skts.StackedForecaster([skts.Drift()], 7, target_transformer=skts.BoxCox(0.5, shift=1)),
    ],
    ids=["pooled", "differenced", "stacked"],
)
def test_totals_have_the_means_of_the_steps_and_the_bounds_of_summed_paths(model, sales):
    model.fit(None, sales)
    means = model.forecast(14, point="mean").drop("empty")
    totals = model.forecast(14, level=80, aggregate="cumulative").drop("empty")
    assert_allclose(totals[["forecast"]], means.groupby("item").cumsum(), rtol=1e-9)
    # A young series draws on the few others, so its bounds jump with the draws: take the same.
    cases = [(means.drop("young"), 20_000), (means.loc[["young"]], 2048)]
    paths = [model.simulate(rows[[]], n).reshape(-1, 14, n).cumsum(axis=1) for rows, n in cases]
    expected = np.hstack([np.quantile(p, [0.1, 0.9], axis=2).reshape(2, -1) for p in paths]).T
    # Ordinary paths put a bound within 6% of the width, and counts move by whole units.
    room = np.maximum(0.06 * np.diff(expected), 1)
    assert (np.abs(totals[["lower_80", "upper_80"]] - expected) <= room).all(axis=None)


def test_a_total_depends_on_neither_the_horizon_nor_the_batches(sales, monkeypatch):
    model = auto().fit(None, sales)
    totals = model.forecast(14, level=80, aggregate="cumulative")
    monkeypatch.setattr("skts.compose.stacking._totals._ROWS_PER_BATCH", 12)
    monkeypatch.setattr("skts.compose.stacking._totals._ROWS_PER_PIECE", 1)
    shorter = model.forecast(5, level=80, aggregate="cumulative")
    assert_frame_equal(shorter, totals.groupby("item").head(5), rtol=1e-9)


def test_totals_run_each_candidate_once(sales, monkeypatch):
    model = auto().fit(None, sales)
    runs = []
    predict = skts.AdaptiveSmoothing._predict_rows

    def counted(self, adjusted, rows):
        runs.append(adjusted.n_series)
        return predict(self, adjusted, rows)

    monkeypatch.setattr(skts.AdaptiveSmoothing, "_predict_rows", counted)
    model.forecast(14, level=80, aggregate="cumulative")
    assert runs == [4]
