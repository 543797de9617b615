"""Which regressor predicts which step of a forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd


class Task(NamedTuple):
    """What one regressor learns.

    It predicts the row that lies `ahead` steps after the origin of its lags. Of a past covariate,
    it does not see the `unseen` steps before that origin.
    """

    ahead: int
    unseen: int


@dataclass
class Schedule:
    """A forecast goes in rounds of `round_length` steps, which all count lags from one origin.

    The recursive strategy has rounds of one step, and the direct strategy one round as long as its
    horizon. Each round takes the predictions of the rounds before it as data.

    Past covariates are not predicted, so a later round knows fewer of their lags. Each entry of
    `unseen` has regressors of its own, trained without the lags up to that number. A round uses
    the first entry that hides every step between the cutoff and its origin.

    A direct forecaster for chosen `steps` has one round, in which only the steps in `learned` have
    a regressor. These are the chosen ones, and any others that their forecasts rest on.
    """

    round_length: int
    unseen: list[int]
    steps: list[int] | None = None  # the first step is 1; None stands for all
    learned: list[int] | None = None  # likewise

    @property
    def aheads(self) -> list[int]:
        """For each regressor of a round, how far its row lies after the origin."""
        if self.learned is None:
            return list(range(self.round_length))
        return [step - 1 for step in self.learned]

    @property
    def tasks(self) -> list[Task]:
        """The task of each regressor, in the order in which a forecaster keeps them."""
        return [Task(ahead, unseen) for unseen in self.unseen for ahead in self.aheads]

    def regressor_of(self, steps: np.ndarray) -> np.ndarray:
        """The position in `tasks` for each step of a forecast. The first step is 0.

        It is -1 for a step without a regressor.
        """
        if self.learned is not None:
            return pd.Index(self.aheads).get_indexer(steps)
        ahead = steps % self.round_length
        entry = np.minimum(np.searchsorted(self.unseen, steps - ahead), len(self.unseen) - 1)
        return entry * self.round_length + ahead
