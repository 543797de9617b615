"""Filling in covariates, for a model that cannot take unknown ones."""

import numpy as np
import pandas as pd


def last_values(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """For each row of `index`, the last value that each column of `X` has for its series."""
    if index.nlevels == 1:
        return X.ffill().iloc[[-1] * len(index)].set_axis(index)
    latest = X.groupby(level=list(range(index.nlevels - 1)), observed=True).last()
    return latest.reindex(index.droplevel(-1)).set_axis(index)


def fill_empty_cells(X: pd.DataFrame, earlier: pd.DataFrame | None = None) -> pd.DataFrame:
    """For a model that cannot take unknown covariates. `earlier` has the rows before `X`.

    A number keeps its last value in the series, and is the column's mean before its first. A switch
    or a category, which does not last as a price does, takes the column's most common value.
    """
    filled = {}
    for name in X.columns[X.isna().any()]:
        column = X[name]
        has_earlier = earlier is not None and name in earlier and earlier[name].notna().any()
        known = (earlier[name] if earlier is not None and has_earlier else column).dropna()
        if known.empty:
            filled[name] = np.zeros(len(X))
        elif known.dtype.kind not in "fiu" or known.isin([0, 1]).all():
            filled[name] = column.astype(object).fillna(known.mode().iloc[0]).infer_objects()
        else:
            levels = list(range(X.index.nlevels - 1))
            column = column.astype(float)
            by_series = column.groupby(level=levels, observed=True) if levels else column
            column = by_series.ffill()
            if has_earlier:
                column = column.fillna(last_values(known.to_frame(), X.index)[name])
            filled[name] = column.fillna(known.mean())
    return X.assign(**filled)
