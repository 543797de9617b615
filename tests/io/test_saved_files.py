"""Files that an earlier release saved must open whole."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skts
from skts.io._saving._migrations import RETIRED

FOLDER = Path(__file__).parent / "saved"
saved = SimpleNamespace(**runpy.run_path(str(FOLDER / "write_missing.py")))
FIXTURE_ONLY = ("pandas2-lightgbm", *saved.DATA)  # a duplicate, and slow fits
WRITE = "run tests/io/saved/write_missing.py"

pytestmark = [
    pytest.mark.filterwarnings("ignore::skts.FallbackWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def need_extras(name):
    for extra in ("xgboost", "skforecast"):
        if extra in name:
            pytest.importorskip(extra)


@pytest.mark.parametrize("name", saved.FIXTURES)
def test_fixture_opens_and_forecasts_as_it_did(name):
    need_extras(name)
    model = skts.load(FOLDER / f"{name}.skts")
    if (points := FOLDER / f"{name}.json").exists():  # recorded when format 1 was fixed
        result = skts.forecast(model, saved.HORIZON, saved.data()[2])
        assert_allclose(result["forecast"], json.loads(points.read_text()), 1e-5)
    answers = saved.answers(model, name)
    for key, pinned in json.loads((FOLDER / f"{name}.answers.json").read_text()).items():
        assert np.isfinite(pinned).all()
        assert_allclose(answers[key], pinned, 1e-5, 1e-9, err_msg=key)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.distribution.json")), ids=lambda p: p.stem)
def test_fixture_keeps_its_distribution_past_its_horizon(path):
    name = path.name.removesuffix(".distribution.json")
    pinned = json.loads(path.read_text())
    answers = saved.distribution(skts.load(FOLDER / f"{name}.skts"), name)
    assert_allclose(answers["steps"], pinned["steps"], 1e-5)
    # Totals are read off paths, and other draws would move a bound by about 2% of the width.
    moves = np.subtract(answers["totals"], pinned["totals"]) / np.diff(pinned["totals"])
    assert np.abs(moves).max() < 0.06


@pytest.mark.parametrize("name", [n for n in saved.FIXTURES if n not in FIXTURE_ONLY])
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    need_extras(name)
    model, (X, _, future) = saved.fitted(name), saved.data()
    expected = skts.forecast(model, saved.HORIZON, future, level=80)
    skts.save(model, tmp_path / "model.skts")
    loaded = skts.load(tmp_path / "model.skts")
    assert_frame_equal(skts.forecast(loaded, saved.HORIZON, future, level=80), expected, rtol=1e-12)
    assert_array_equal(loaded.predict(X[-3:]), model.predict(X[-3:]))
    for value in saved.objects_in(model):
        undeclared = set(getattr(value, "__dict__", ())) - {*saved.declared_attributes(type(value))}
        assert not undeclared, f"set from outside {type(value)}, so changes would go unnoticed"


def test_saved_attributes_change_only_with_a_migration():
    recorded = json.loads(saved.ATTRIBUTES.read_text())
    classes = saved.listed_classes()
    names = {key.split()[0] for key in recorded}
    assert names <= {*classes, *RETIRED}, "a name may never be dropped"
    for name, cls in classes.items():
        key = saved.record_key(name, cls)
        assert key in recorded, WRITE
        assert saved.declared_attributes(cls) == recorded[key].split(), (
            f"The attributes of {name} changed, so older files would load incomplete. Add a "
            f"migration to skts/io/_saving/_migrations/, then {WRITE}."
        )


def test_every_public_class_can_be_saved_and_has_a_fixture():
    assert {*saved.public_classes(), *saved.state_classes()} <= set(
        saved.listed_classes().values()
    ), WRITE
    source = (FOLDER / "write_missing.py").read_text()
    lacking = [c.__name__ for c in saved.public_classes() if f"skts.{c.__name__}(" not in source]
    assert lacking == ["ChronosForecaster"]  # it needs torch, and is saved in its own tests


def test_a_first_release_auto_forecaster_keeps_its_report_and_can_be_fitted_again(tmp_path):
    model = skts.load(FOLDER / "auto.skts")
    X, y, future = saved.data()
    assert "trimmed mean" in model.explanation_
    assert model.leaderboard_.loc["Combination", "score"] == pytest.approx(
        model.backtest_.score("mase").iloc[0]
    )
    skts.save(model, tmp_path / "again.skts")
    assert_array_equal(skts.load(tmp_path / "again.skts").predict(future), model.predict(future))
    assert_array_equal(model.fit(X, y).predict(future), saved.fitted("auto").predict(future))
