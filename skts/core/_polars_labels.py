"""Keeping the time of rows that `set_output(transform="polars")` turns into a polars frame.

Such a frame has no index, so an skts transformer attaches the index to it for the next step.
"""

from typing import Any

import pandas as pd

_ATTRIBUTE = "skts_row_labels"


def attach_labels(table: Any, labels: pd.DataFrame) -> None:
    """`labels` is a frame without columns that has the rows' index and `attrs`."""
    setattr(table, _ATTRIBUTE, labels)


def with_attached_labels(frame: pd.DataFrame, table: Any) -> pd.DataFrame:
    """Give `frame`, the pandas form of `table`, the labels that are attached to it, if any."""
    labels = getattr(table, "__dict__", {}).get(_ATTRIBUTE)
    if not isinstance(labels, pd.DataFrame) or len(labels) != len(frame):
        return frame
    frame = frame.set_axis(labels.index)
    frame.attrs = dict(labels.attrs)
    return frame
