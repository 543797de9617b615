"""What AutoForecaster tells about itself: its leaderboard, its backtest and its explanation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.model_selection._result import BacktestResult

COMBINATION = "Combination"


@dataclass
class Account:
    leaderboard: pd.DataFrame
    weights: pd.Series
    metric: str
    baseline: str | None
    predictions: pd.DataFrame | None  # by series id and step, on the model's clock
    explanation: str = ""

    def backtest(self, observed: Panel, history: Panel) -> BacktestResult | None:
        """The predictions, labelled like the rows that were given."""
        if self.predictions is None:
            return None
        table, layout = self.predictions, observed.layout
        ids, cutoffs, steps = (table[name].to_numpy() for name in ("series", "cutoff", "time"))
        exists = np.ones(len(table), dtype=bool)
        if history.axis.kind != observed.axis.kind:
            exists = history.axis.to_steps(history.axis.to_times(steps)) == steps
            steps = observed.axis.to_steps(history.axis.to_times(steps))
        places = observed.find(ids, steps)
        kept = exists & (places >= 0) & observed.given[places]
        given = np.flatnonzero(observed.given)
        timeline = Timeline(
            layout, observed.per_row(observed.ids)[given], observed.steps[given], observed.y[given]
        )
        y = pd.Series(timeline.y, index=timeline.index(slice(None)))
        rows = np.searchsorted(given, places[kept])
        frame = table[kept].drop(columns=["series", "time"]).set_axis(y.index[rows])
        frame["cutoff"] = history.axis.to_times(cutoffs[kept]).array
        frame.insert(3, "actual", timeline.y[rows])
        seconds = self.leaderboard.loc[[COMBINATION], "seconds"].to_numpy()
        return BacktestResult(frame, y, rows, seconds, 0.0, timeline)
