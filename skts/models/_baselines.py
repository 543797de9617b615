"""Moved to `skts.models.baselines`."""

from skts.models.baselines._base import Baseline
from skts.models.baselines._drift import Drift as Drift
from skts.models.baselines._historic_mean import HistoricMean as HistoricMean
from skts.models.baselines._naive import Naive as Naive
from skts.models.baselines._seasonal_naive import SeasonalNaive as SeasonalNaive

_Baseline = Baseline
