"""ChronosForecaster against its package on a tiny checkpoint, and against a published score."""

import os
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts
from skts.models._chronos import ChronosForecaster
from skts.testing import check_forecaster
from skts.testing._data import daily, panel, split

LEVELS = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]


@pytest.fixture(scope="module")
def extra():
    if not find_spec("chronos") and not os.environ.get("SKTS_REQUIRE_CHRONOS"):
        pytest.skip("needs the chronos extra")


@pytest.fixture(scope="module")
def checkpoint(extra, tmp_path_factory):
    import torch
    from chronos.chronos2 import Chronos2Model
    from chronos.chronos2.config import Chronos2CoreConfig

    torch.manual_seed(0)
    settings = {
        "context_length": 256,
        "input_patch_size": 8,
        "input_patch_stride": 8,
        "output_patch_size": 8,
        "max_output_patches": 8,
        "quantiles": LEVELS,
        "use_reg_token": True,
        "use_arcsinh": True,
    }
    config = Chronos2CoreConfig(
        d_model=16,
        d_kv=8,
        d_ff=32,
        num_layers=1,
        num_heads=2,
        initializer_factor=1.0,
        chronos_config=settings,
        chronos_pipeline_class="Chronos2Pipeline",
    )
    model = Chronos2Model(config)
    # Training would put the quantiles in order; a bias that rises with the level does so here.
    with torch.no_grad():
        head = model.output_patch_embedding
        head.output_layer.weight *= 0.002
        head.residual_layer.weight *= 0.002
        head.output_layer.bias.copy_(torch.linspace(-2, 2, len(LEVELS)).repeat_interleave(8))
    folder = tmp_path_factory.mktemp("chronos")
    model.save_pretrained(folder)
    return folder


def from_the_package(checkpoint, X, y, future, levels):
    from chronos import Chronos2Pipeline

    table = Chronos2Pipeline.from_pretrained(checkpoint).predict_df(
        X.assign(target=y).reset_index(),
        future_df=future.reset_index() if future.shape[1] else None,
        id_column="shop",
        timestamp_column="date",
        prediction_length=6,
        quantile_levels=levels,
    )
    return table.set_index(["shop", "date"]).loc[future.index, ["predictions", *map(str, levels)]]


@pytest.mark.parametrize(
    ("known", "past"),
    [([], []), (["price", "sky"], []), (["promo", "sky"], ["price"]), ([], ["price", "sky"])],
)
def test_it_gives_what_the_package_gives(checkpoint, known, past):
    X, y = panel()
    X["sky"] = np.random.default_rng(0).choice(["sun", "rain"], len(X))
    X, y, future, _ = split(X[known + past], y.mask(np.arange(len(y)) % 17 == 5))
    model = ChronosForecaster(checkpoint, past_covariates=past).fit(X, y)
    table = model.forecast(6, future[known], level=[75, 80])
    expected = from_the_package(checkpoint, X, y, future[known], [0.125, 0.875, 0.1, 0.9])
    assert_allclose(table, expected, rtol=1e-5)


def test_the_published_weights_give_the_leaderboards_score(extra):
    """GIFT-Eval's task us_births/M/short: the last two years of monthly births, a year each."""
    from huggingface_hub import snapshot_download

    try:
        snapshot_download("amazon/chronos-2", allow_patterns=["*.json", "*.safetensors"])
    except OSError as error:
        pytest.skip(f"needs amazon/chronos-2 from the hub: {error}")
    births = skts.datasets.load_births()[1].resample("MS").sum()
    scaled_errors = []
    for cutoff in (216, 228):
        history = births.iloc[:cutoff]
        forecast = ChronosForecaster().fit(None, history).forecast(12)["forecast"]
        errors = births.iloc[cutoff : cutoff + 12] - forecast
        scaled_errors.append(errors.abs().mean() / history.diff(12).abs().mean())
    assert np.mean(scaled_errors) == pytest.approx(0.632837, rel=1e-3)


def test_covariates_count_but_the_future_of_past_ones_does_not(checkpoint):
    X, y, future, _ = split(*daily())
    model = ChronosForecaster(checkpoint, past_covariates=["price"]).fit(X, y)
    expected = model.predict(future)
    assert_allclose(model.predict(future.assign(price=9.0)), expected, rtol=0)
    assert np.abs(model.predict(future.assign(promo=1 - future["promo"])) - expected).max() > 1e-4
    with pytest.warns(skts.FallbackWarning, match="empty cells.*'promo'"):
        assert np.isfinite(model.predict(future.assign(promo=np.nan))).all()


def test_the_common_checks(checkpoint):
    check_forecaster(ChronosForecaster(checkpoint, past_covariates=["visits"]))


def test_a_backtest_equals_separate_forecasts(checkpoint):
    X, y = panel()
    model = ChronosForecaster(checkpoint, past_covariates=["price"])
    cv = skts.RollingOriginSplit(6, 2)
    batched = skts.backtest(model, X, y, cv, refit=False).predictions["forecast"]
    assert_allclose(batched, skts.backtest(model, X, y, cv).predictions["forecast"], rtol=1e-5)
    comparison = skts.compare({"chronos": model, "naive": skts.Naive()}, X, y, cv)
    assert "chronos" in str(comparison)


def test_it_is_saved_by_name(checkpoint, tmp_path):
    model = ChronosForecaster(checkpoint).fit(None, daily()[1])
    skts.save(model, tmp_path / "chronos.skts")
    loaded = skts.load(tmp_path / "chronos.skts")
    assert loaded.model == str(checkpoint)
    pd.testing.assert_frame_equal(loaded.forecast(3, level=80), model.forecast(3, level=80))


def test_levels_beyond_the_trained_ones_warn(checkpoint):
    with pytest.warns(skts.FallbackWarning, match="0.01 to 0.99"):
        ChronosForecaster(checkpoint).fit(None, daily()[1]).forecast(2, level=99.9)


def test_missing_weights_are_explained(checkpoint, tmp_path):
    for folder in (tmp_path, tmp_path / "absent"):
        with pytest.raises(OSError, match=r"cannot be loaded.*config\.json"):
            ChronosForecaster(folder).fit(None, daily()[1])


def test_a_missing_package_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(ImportError, match=r"\[chronos\]"):
        ChronosForecaster(tmp_path).fit(None, daily()[1])


def test_it_joins_the_automatic_candidates(checkpoint):
    y = daily()[1]
    extra = [("chronos", ChronosForecaster(checkpoint))]
    model = skts.AutoForecaster(6, extra_candidates=extra).fit(None, y)
    assert np.isfinite(model.leaderboard_.loc["chronos", "score"])
    alone = ChronosForecaster(checkpoint).fit(None, y).forecast(6)
    assert_allclose(model.estimators_["chronos"].forecast(6), alone)
