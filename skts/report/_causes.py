"""The section that says what moves the forecast."""

from typing import Any

import numpy as np
import pandas as pd

from skts.compose.explanation._explain import explain
from skts.core._covariate_checks import EMPTY_CELLS, OUT_OF_RANGE, muted
from skts.core._rows import read_rows
from skts.plots._explanation import explanation, split_causes
from skts.plots._series import keys_of, rows_of
from skts.report._figures import pictures
from skts.report._report import Report
from skts.report._words import decimals_for, number, percent, series_name, time_labels

_MOST_CAUSES = 6
_MOST_STEPS = 1_500  # a picture holds no more, and explaining a step costs more than forecasting it


def causes_section(report: Report, label: Any) -> dict[str, Any] | None:
    """Explain the series `label`. A model that tells no causes apart gets no section."""
    if report.forecast is None:
        return None
    try:
        causes = _explain(report, label)
    except ValueError as error:
        return {
            "summary": f"The forecast could not be explained. {error}",
            "rows": [],
            "pictures": [],
        }
    base, effects = split_causes(causes, _MOST_CAUSES)
    if effects.empty:
        return None
    forecast = causes.sum(axis=1)
    decimals = decimals_for(forecast.to_numpy())
    times = time_labels(causes.index, report.timeline.layout.axis)

    def signed(value: float) -> str:
        text = number(value, decimals)
        return f"+{text}" if round(value, decimals) > 0 else text

    def at_its_largest(effect: pd.Series) -> list[str]:
        step = int(np.argmax(effect.abs().to_numpy()))
        return [signed(effect.iloc[step]), times[step]]

    rows = [[str(base.name), number(base.mean(), decimals), "", ""]]
    rows += [[str(name), signed(e.mean()), *at_its_largest(e)] for name, e in effects.items()]
    rows.append(["Forecast", number(forecast.mean(), decimals), "", ""])
    first = effects.iloc[:, 0]
    size = forecast.abs().mean()
    share = f", or {percent(first.abs().mean() / size)} of the forecast" if size else ""
    whose = f"For the largest series, {series_name(label)}, the" if report.is_panel else "The"
    summary = (
        f"{whose} forecast starts from “{base.name}”. What moves it most is “{first.name}”: "
        f"by {number(first.abs().mean(), decimals)} a step on average{share}."
    )
    caption = (
        "Each cause, stacked above the dashed line where it adds and below where it takes away"
    )
    shown = pictures([caption], lambda ax: explanation(causes, top=_MOST_CAUSES, ax=ax), 3.4, 9.5)
    return {"summary": summary, "rows": rows, "pictures": shown}


def _explain(report: Report, label: Any) -> pd.DataFrame:
    """Only one series is asked for, as explaining a whole panel may take as long as the fit."""
    assert report.forecast is not None
    future = report.future
    if (keys := keys_of(report.forecast)) is not None:
        index = report.forecast.index[keys.isin([label])]
        given = pd.DataFrame(index=index) if future is None else read_rows(future).frame
        if given.index.nlevels == index.nlevels:
            future = given[given.index.droplevel(-1).isin([label])]
    with muted(EMPTY_CELLS, OUT_OF_RANGE):  # the forecast has warned of these
        causes = explain(report.model, min(report.horizon, _MOST_STEPS), future)
    return rows_of(causes, label)
