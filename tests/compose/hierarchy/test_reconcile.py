import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

_, Y = skts.datasets.load_tourism()
PROPORTIONS = ["forecast_proportions", "average_proportions", "proportion_averages"]
METHODS = [
    *({"method": m} for m in ["bottom_up", "ols", "wls_struct", "wls_var", "mint_shrink"]),
    *({"method": "top_down", "proportions": p} for p in PROPORTIONS),
    *({"method": "middle_out", "middle_level": "state", "proportions": p} for p in PROPORTIONS),
]


def with_sums(y):
    table = y.rename("y").reset_index()
    levels = [table.assign(state="Total", zone="Total"), table.assign(zone="Total"), table]
    return pd.concat(levels).groupby(["state", "zone", "quarter"], sort=False)["y"].sum()


NODES = with_sums(Y)
MODEL = skts.Drift(target_transformer=skts.BoxCox(0)).fit(None, NODES)
BASE = MODEL.forecast(4)["forecast"]
RESIDUALS = MODEL.residuals_.dropna()


@pytest.mark.oracle
@pytest.mark.parametrize("options", METHODS)
def test_agrees_with_hierarchicalforecast(options):
    nodes = NODES.index.droplevel("quarter").unique()
    labels = nodes.to_frame().to_numpy(object)
    depth = (labels != "Total").sum(axis=1)
    sums = ((labels[:, None] == "Total") | (labels[:, None] == labels[depth == 2])).all(axis=2)
    history = NODES.unstack().loc[nodes].to_numpy()
    fitted = history - MODEL.residuals_.unstack().loc[nodes].to_numpy()
    method = options["method"]
    skipped = 1 if method in ("wls_var", "mint_shrink") else 0  # the first row has no residual
    inputs = {
        "S": sums.astype(float),
        "y_hat": BASE.unstack().loc[nodes].to_numpy(),
        "y_insample": history[:, skipped:],
        "y_hat_insample": fitted[:, skipped:],
        "tags": {str(level): np.flatnonzero(depth == level) for level in range(3)},
    }
    with warnings.catch_warnings(action="ignore"):
        methods = pytest.importorskip("hierarchicalforecast.methods")
        peer = {
            "bottom_up": methods.BottomUp,
            "top_down": lambda: methods.TopDown(options["proportions"]),
            "middle_out": lambda: methods.MiddleOut("1", options["proportions"]),
        }.get(method, lambda: methods.MinTrace(method))()
        taken = peer.fit_predict.__code__.co_varnames
        expected = peer.fit_predict(**{k: v for k, v in inputs.items() if k in taken})["mean"]
    ours = skts.reconcile(BASE, residuals=RESIDUALS, y=Y, **options)
    assert not np.allclose(expected, inputs["y_hat"], rtol=1e-4)
    assert_allclose(ours.unstack().loc[nodes], expected, rtol=1e-7)


@pytest.mark.parametrize("options", METHODS)
def test_equals_the_forecaster_with_rows_in_any_order(options):
    shuffled = BASE.sample(frac=1, random_state=0)
    residuals = RESIDUALS.reorder_levels(["quarter", "zone", "state"])[::-1]
    result = skts.reconcile(shuffled, residuals=residuals, y=Y[::-1], **options)
    expected = skts.HierarchicalForecaster(MODEL, **options).fit(None, Y).forecast(4)["forecast"]
    pd.testing.assert_series_equal(result, expected[shuffled.index], check_index_type=False)


def test_columns_are_reconciled_apart_and_bounds_move_with_the_forecast():
    other = skts.HistoricMean(target_transformer=skts.BoxCox(0)).fit(None, NODES)
    table = MODEL.forecast(4, level=80).assign(other=other.forecast(4)["forecast"])
    residuals = pd.DataFrame({"other": other.residuals_, "forecast": MODEL.residuals_})
    result = skts.reconcile(table, "wls_var", residuals=residuals)
    for name in residuals:
        alone = skts.reconcile(table[name], "wls_var", residuals=residuals[name])
        assert_allclose(result[name], alone)
    assert_allclose(result["upper_80"] - result["forecast"], table["upper_80"] - table["forecast"])


def test_the_method_supplies_the_nodes_that_were_not_forecast():
    bottom = BASE.drop("Total", level="zone")
    summed = skts.reconcile(bottom, "bottom_up")
    assert_allclose(summed, with_sums(bottom)[summed.index])
    assert len(summed) == len(BASE)
    total = BASE.loc[["Total"]]
    split = skts.reconcile(total, "top_down", y=Y, proportions="proportion_averages")
    shares = Y.groupby(["state", "zone"]).sum() / Y.sum()
    assert_allclose(split.unstack().loc[shares.index], np.outer(shares, total))


def test_labels_may_be_numbers_and_results_non_negative():
    index = pd.MultiIndex.from_product([["Total", 7, 8], pd.period_range("2026", periods=1)])
    result = skts.reconcile(pd.Series([4.0, 10.0, 0.0], index), "ols", non_negative=True)
    assert_allclose(result, [7, 7, 0])


@pytest.mark.parametrize(
    ("forecasts", "arguments", "message"),
    [
        (BASE, {"method": "best"}, "must be one of"),
        (BASE, {"method": "mint_shrink"}, "needs residuals"),
        (BASE, {"method": "wls_var", "residuals": RESIDUALS.drop("Total")}, "no values"),
        (BASE, {"method": "top_down", "proportions": "average_proportions"}, "needs y"),
        (BASE, {"method": "middle_out"}, "needs middle_level"),
        (BASE[1:], {"method": "ols"}, "absent or not finite"),
        (BASE.drop("Total", level="zone"), {"method": "ols"}, "nothing to reconcile"),
        (BASE.loc[["Total"]], {"method": "ols"}, "Add the bottom series"),
        (BASE.rename({"Total": "all"}, level="state"), {"method": "ols"}, "no bottom series"),
        (pd.concat([BASE, BASE[:1]]), {"method": "ols"}, "several rows"),
        (BASE.reset_index(), {"method": "ols"}, "set_index"),
        (BASE.to_frame("lower_80"), {"method": "ols"}, "do not add up"),
    ],
)
def test_errors_name_the_fix(forecasts, arguments, message):
    with pytest.raises(ValueError, match=message):
        skts.reconcile(forecasts, **arguments)
