"""Running a model whose season is 365 days on a history without leap days."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.diagnostics._leap_days import CommonYears, common_year


class YearlyByDate:
    """A mixin for seasonal models without covariates, so that a yearly season keeps its dates.

    The model never sees 29 February, which gets the answer of the 28th. With any other season
    length, these methods hand the panels on as they are.
    """

    _season_by_date: bool

    def _learn_whether_yearly(self, history: Panel, season_length: int) -> None:
        self._season_by_date = season_length == common_year(history.axis)

    def _skips_leap_days(self, history: Panel) -> bool:
        return self._season_by_date and history.axis.has_dates

    def _without_leap_days(self, history: Panel) -> Panel:
        return CommonYears.of(history).panel if self._skips_leap_days(history) else history

    def _history_by_date(self, answer: Callable[[Panel], np.ndarray], history: Panel) -> np.ndarray:
        """Call `answer`, which gives a result for each row of a history."""
        if not self._skips_leap_days(history):
            return answer(history)
        past = CommonYears.of(history)
        return answer(past.panel)[past.rows]

    def _future_by_date(
        self, answer: Callable[..., np.ndarray], history: Panel, future: Panel, *arguments: Any
    ) -> np.ndarray:
        """Call `answer`, which gives a result for each row of a future."""
        if not self._skips_leap_days(history):
            return answer(history, future, *arguments)
        past = CommonYears.of(history)
        ahead = past.following(future)
        return answer(past.panel, ahead.panel, *arguments)[ahead.rows]
