"""The way in for anyone who wants to run AutoForecaster on all of fev-bench."""

import numpy as np
import pandas as pd
import pytest


@pytest.mark.oracle
@pytest.mark.parametrize("target", ["sales", ["sales", "returns"]], ids=["one", "two"])
def test_a_local_file_runs_through_the_real_fev_package(target, tmp_path, monkeypatch, request):
    monkeypatch.setenv("HF_HOME", str(tmp_path))
    monkeypatch.setenv("HF_DATASETS_OFFLINE", "1")
    monkeypatch.syspath_prepend(request.config.rootpath)
    fev = pytest.importorskip("fev")
    from benchmarks.leaderboards import run_fev_task

    rng = np.random.default_rng(0)
    items = []
    for name, size in (("b", 1000), ("a", 10)):
        promo = 1.0 * (rng.random(70) < 0.3)
        sales = size * (1 + promo) * rng.normal(1, 0.02, 70)
        items.append(
            {
                "id": name,
                "timestamp": pd.date_range("2024", periods=70).to_numpy(),
                "sales": sales,
                "returns": sales / 7,
                "promo": promo,
                "visits": rng.normal(size=70),
                "region": name.upper(),
            }
        )
    pd.DataFrame(items).to_parquet(tmp_path / "data.parquet")
    task = fev.Task(
        dataset_path=str(tmp_path / "data.parquet"),
        horizon=5,
        num_windows=2,
        target=target,
        known_dynamic_columns=["promo"],
        past_dynamic_columns=["visits"],
        static_columns=["region"],
        eval_metric="SQL",
        quantile_levels=[0.1, 0.5, 0.9],
    )
    # Only forecasts that reach the right item, column and day can come this close.
    assert run_fev_task(task)["test_error"] < 0.1
