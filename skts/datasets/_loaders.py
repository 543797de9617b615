"""Read the bundled CSV files. All came by way of the Rdatasets collection."""

from importlib.resources import files

import pandas as pd

_STATE_CODE_LENGTH = 3


def load_births() -> tuple[pd.DataFrame, pd.Series]:
    """Load daily births in the United States, 1969 to 1988.

    The series has a weekly and a yearly season, and dips on holidays.

    Returns
    -------
    X : DataFrame of shape (7305, 0)
        The dates as an index, and no covariates.
    y : Series
        Births. ``y.attrs["credit"]`` names the source.

    Notes
    -----
    From the National Vital Statistics System's natality data, exported by Robert Kern and
    published as ``Births`` in the R package mosaicData.

    Examples
    --------
    >>> from skts.datasets import load_births
    >>> X, y = load_births()
    >>> float(y["1969-01-01"])
    8486.0
    """
    return _split_target(
        _read("births", "D"),
        "births",
        "US National Vital Statistics System, through the R package mosaicData (Births)",
    )


def load_airline() -> tuple[pd.DataFrame, pd.Series]:
    """Load monthly international airline passengers, 1949 to 1960.

    The series has a trend and a yearly season that grows with it.

    Returns
    -------
    X : DataFrame of shape (144, 0)
        The first day of each month as an index, and no covariates.
    y : Series
        Passengers, in thousands. ``y.attrs["credit"]`` names the source.

    Notes
    -----
    Series G of Box, Jenkins and Reinsel, *Time Series Analysis, Forecasting and Control*,
    published as ``AirPassengers`` in R.

    Examples
    --------
    >>> from skts.datasets import load_airline
    >>> X, y = load_airline()
    >>> y.head(3).tolist()
    [112.0, 118.0, 132.0]
    """
    return _split_target(
        _read("airline", "MS"),
        "passengers",
        "Box, Jenkins and Reinsel, Time Series Analysis, series G, through R (AirPassengers)",
    )


def load_electricity() -> tuple[pd.DataFrame, pd.Series]:
    """Load daily electricity demand in Victoria, Australia, in 2014, with covariates.

    Returns
    -------
    X : DataFrame of shape (365, 2)
        ``temperature``, the day's maximum in Melbourne in degrees Celsius, and ``workday``,
        1 on working days and 0 otherwise.
    y : Series
        The sum of the day's half-hourly demand readings, in GW. ``y.attrs["credit"]`` names
        the source.

    Notes
    -----
    From the Australian Energy Market Operator and the Australian Bureau of Meteorology,
    published as ``elecdaily`` in the R package fpp2.

    Examples
    --------
    >>> from skts.datasets import load_electricity
    >>> X, y = load_electricity()
    >>> list(X.columns)
    ['temperature', 'workday']
    """
    return _split_target(
        _read("electricity", "D"),
        "demand",
        "Australian Energy Market Operator and Australian Bureau of Meteorology, "
        "through the R package fpp2 (elecdaily)",
    )


def load_tourism() -> tuple[pd.DataFrame, pd.Series]:
    """Load quarterly visitor nights in Australia, 1998 to 2016: 20 zones within 6 states.

    Returns
    -------
    X : DataFrame of shape (1520, 0)
        An index with the levels ``state``, ``zone`` and ``quarter``, and no covariates. The
        state ``OTH`` stands for the rest of the country.
    y : Series
        Visitor nights, in millions. ``y.attrs["credit"]`` names the source.

    Notes
    -----
    From Tourism Research Australia, published as ``visnights`` in the R package fpp2.

    Examples
    --------
    >>> from skts.datasets import load_tourism
    >>> X, y = load_tourism()
    >>> y.index.unique("state").tolist()
    ['NSW', 'OTH', 'QLD', 'SAU', 'VIC', 'WAU']
    """
    wide = _read("tourism", "QS")
    zones = {(zone[:_STATE_CODE_LENGTH], zone): wide[zone] for zone in sorted(wide.columns)}
    return _split_target(
        pd.concat(zones, names=["state", "zone"]).to_frame("nights"),
        "nights",
        "Tourism Research Australia, through the R package fpp2 (visnights)",
    )


def _read(name: str, frequency: str) -> pd.DataFrame:
    with (files("skts.datasets") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, index_col=0, parse_dates=True).asfreq(frequency)


def _split_target(frame: pd.DataFrame, target: str, credit: str) -> tuple[pd.DataFrame, pd.Series]:
    y = frame[target].astype(float)
    y.attrs["credit"] = credit
    return frame.drop(columns=target), y
