"""Count and report the missing values of the target that are filled in to serve as lags."""

import numpy as np

from skts.core._covariate_checks import unreported
from skts.core._errors import first_few, warn_fallback
from skts.core._panel import Panel

# The kind of the warning, for `muted`.
GAPS = "gaps"


def count_gaps(panel: Panel) -> np.ndarray:
    """For each series, how many values are missing after its first one."""
    if not np.isnan(panel.y).any():
        return np.zeros(panel.n_series, np.int64)
    return panel.offsets[1:] - panel.first_values() - panel.count(panel.y)


def report_gaps(panel: Panel, counts: np.ndarray, reported: np.ndarray | None = None) -> None:
    """Warn of the series whose `counts` of gaps exceed those that were `reported` before."""
    before = 0 if reported is None else np.pad(reported, (0, len(counts) - len(reported)))
    series = np.flatnonzero(counts > before)
    # A backtest would repeat the warning for each of its fits.
    if not len(series) or not unreported(GAPS, ["y"]):
        return
    labels = first_few(repr(panel.layout.label(number)) for number in series.tolist())
    where = "" if panel.layout.keys is None else f" in series {labels}"
    advice = ""
    if 2 * np.count_nonzero(panel.given) < len(panel):
        advice = (
            " Most steps have no row. If a search such as HalvingGridSearchCV sampled the rows, "
            "give it another resource than 'n_samples': a forecaster needs consecutive rows."
        )
    warn_fallback(
        f"{counts[series].sum()} value(s) of y are missing{where}. They are not learned "
        "from, and as lags they are filled from the past: with the last value or the "
        "one a season earlier, whichever had been closer. Those at the end of a series are "
        f"forecast instead, where the model reaches that far. n_filled_ counts them.{advice}"
    )
