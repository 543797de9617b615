import io
import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import skts
from skts.cli import main
from skts.report import _page


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_page, "pictures", lambda *arguments: [])  # tests/report draws them
    skts.datasets.load_airline()[1].to_csv("air.csv")
    days = pd.date_range("2024-01-01", periods=64, name="date")
    price = np.random.default_rng(0).integers(1, 9, (2, 64))
    shops = pd.concat(
        {shop: pd.DataFrame({"price": price[i]}, days) for i, shop in enumerate(["Köln", "=1+1"])},
        names=["shop"],
    )
    shops["sales"] = 100 - 5 * shops["price"] + np.random.default_rng(1).normal(0, 0.01, 128)
    is_past = shops.index.get_level_values("date") < days[60]
    shops[is_past].to_csv("shops.csv")
    shops.loc[~is_past, ["price"]].to_csv("prices.csv")
    shops.assign(sales=shops["sales"].where(is_past)).to_csv("planned.csv")

    def call(line, *more):
        status = main([*shlex.split(line), *more])
        out, err = capsys.readouterr()
        table = pd.read_csv(io.StringIO(out)) if out else None
        return SimpleNamespace(status=status, out=out, err=err, table=table)

    return call
