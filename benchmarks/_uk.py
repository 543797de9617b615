"""Great Britain's electricity demand, 2009 to April 2023, and the published study's split."""

from pathlib import Path

import pandas as pd

DAY = 48  # half hours
TEST_START = pd.Timestamp("2021-01-01")


def load_uk(data: Path | str, *, daily: bool = False) -> pd.Series:
    """Half-hourly demand in MW, or the sum of each day's readings. Faulty days have no rows."""
    table = pd.read_csv(Path(data) / "uk_demand.csv.gz", index_col="time", parse_dates=True)
    demand = table["demand"].astype(float)
    return demand.resample("D").sum(min_count=1).dropna() if daily else demand


def split_uk(demand: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The study's training years, 2009 to 2020, and its test period, which is all the rest."""
    return demand[demand.index < TEST_START], demand[demand.index >= TEST_START]
