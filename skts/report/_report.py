"""Everything that a page is made from."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from skts.core._timeline import Timeline
from skts.model_selection._compare import Comparison
from skts.plots._series import keys_of
from skts.report._follow_up import FollowUp
from skts.report._verdict import Verdict, untested, verdict_of


@dataclass
class Report:
    """What a page shows. Without a forecast, it is a page of diagnostics.

    Attributes
    ----------
    timeline : Timeline
        The data.
    target : str or None
        The name of the column that is forecast.
    name : str
        The model's name, on the page and in `comparison`.
    comparison : Comparison or None
        The backtest beside the baselines. Without one, `why_untested` gives the reason.
    future : DataFrame or None
        The covariates that the forecast was made with.
    follow_up : FollowUp or None
        How the model's previous forecast fared.
    season_length, baseline_season : int or None
        The season that the user gave, and that of the seasonal baseline, if not the frequency's.
    source : str
        The name of the file, for a title.
    findings, method, assumptions : list of str
        Further sentences on the data, on the model, and on how the file was read.
    """

    timeline: Timeline
    target: str | None
    title: str | None = None
    model: Any = None
    name: str = ""
    forecast: pd.DataFrame | None = None
    comparison: Comparison | None = None
    why_untested: str = "The data is too short to hold any of it back for a test."
    future: Any = None
    follow_up: FollowUp | None = None
    season_length: int | None = None
    baseline_season: int | None = None
    source: str = ""
    findings: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    @property
    def horizon(self) -> int:
        if self.forecast is None:
            return 0
        keys = keys_of(self.forecast)
        return len(self.forecast) // (1 if keys is None else keys.nunique())

    @property
    def is_panel(self) -> bool:
        return len(self.timeline.series) > 1

    @property
    def own_comparison(self) -> Comparison | None:
        """The comparison, if the report's own model got through it."""
        if self.comparison is not None and self.name in self.comparison.backtests:
            return self.comparison
        return None

    @property
    def verdict(self) -> Verdict:
        if self.comparison is None:
            return untested(self.why_untested) if self.follow_up is None else self.follow_up.verdict
        axis = self.timeline.layout.axis
        verdict = verdict_of(self.comparison, self.name, axis, self.horizon, self.baseline_season)
        if verdict.outcome in ("level", "worse") and self._only_forecast_has_two_seasons():
            caveat = "The tests had under two seasons to learn from, and this forecast has more."
            return replace(verdict, detail=f"{verdict.detail} {caveat}")
        return verdict

    def _only_forecast_has_two_seasons(self) -> bool:
        """Most models need two seasons to learn one, so a test on less may understate them."""
        assert self.comparison is not None
        timeline = self.timeline
        if timeline.season_length == 1 or not timeline.layout.axis.is_regular:
            return False
        cutoffs = pd.Index(self.comparison.backtests[self.name].predictions["cutoff"].unique())
        second_season_ends = timeline.first_step + 2 * timeline.season_length - 1
        return bool(timeline.floor(cutoffs).max() < second_season_ends <= timeline.last_step)
