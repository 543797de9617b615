"""Small hierarchies from public data, each with the horizon that it is tested at."""

from pathlib import Path

import pandas as pd

import skts
from benchmarks._harness import Options


def hierarchies(options: Options) -> dict[str, tuple[pd.Series, int]]:
    table = pd.read_csv(options.data / "australia_tourism.csv")
    trips = skts.to_xy(table, "date_time", "Trips", ["State", "Region", "Purpose"])[1]
    found = {
        "Tourism": (trips.groupby(["State", "Purpose", "date_time"]).sum(), 8),
        "Visitor nights": (skts.datasets.load_tourism()[1], 4),
    }
    tasks = options.leaderboards / "tasks"
    if options.quick:
        return found

    stores = _complete(tasks / "fev_favorita_transactions_1M.parquet", n_missing=2)
    found["Favorita"] = _grouped(stores, stores["type"]), 6
    pasta = _every(_complete(tasks / "fev_hierarchical_sales_1W.parquet"), 4)
    found["Pasta"] = _grouped(pasta, pasta["series"].str[4:6]), 8
    countries = _every(_complete(tasks / "fev_world_co2_emissions.parquet"), 6)
    found["CO2"] = _grouped(countries, countries["series"].map(lambda name: ord(name[0]) // 6)), 5
    stores = _every(_complete(tasks / "fev_rossmann_1W.parquet"), 30)
    stores = stores[stores["series"].isin(stores["series"].unique()[:30])]
    found["Rossmann"] = _grouped(stores, stores["StoreType"]), 8
    departments = _complete(tasks / "fev_walmart.parquet")
    store = departments["series"].str.partition("_")[0]
    chosen = store.isin(["1", "2"])
    found["Walmart"] = _grouped(departments[chosen], store[chosen]), 8
    return found


def _complete(path: Path, n_missing: int = 0) -> pd.DataFrame:
    table = pd.read_parquet(path).astype({"series": str})
    counts = table.groupby("series")["target"].transform("count")
    return table[counts >= counts.max() - n_missing]


def _every(table: pd.DataFrame, step: int) -> pd.DataFrame:
    return table[table["series"].isin(table["series"].unique()[::step])]


def _grouped(table: pd.DataFrame, groups: pd.Series) -> pd.Series:
    labelled = table.assign(group=groups.astype(str)).set_index(["group", "series", "time"])
    return labelled["target"].astype(float)
