"""Which rows of a panel can be learned from, and their table of features."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._covariates import unusable_cells
from skts.core._errors import first_few, warn_fallback
from skts.core._layout import ranges
from skts.core._other_rows import longest_lead_in
from skts.core._panel import Panel
from skts.features._windows import filled
from skts.models.reduction._design import Design
from skts.models.reduction._flatten import family
from skts.models.reduction._group_windows import group_table
from skts.models.reduction._learner import Examples, Learner
from skts.models.reduction._schedule import Task
from skts.models.reduction._table import build_table, is_consecutive

# One call to a regressor gets at most this many cells, which is 128 MB.
_CELLS_PER_CALL = 16_000_000


@dataclass
class ExampleSource:
    """Makes the training rows of each regressor from one panel.

    An *origin* is a row that has all its lags before it, and `n_steps` rows from it on. The lags
    of an example count back from its origin; its target and known columns lie `task.ahead` later.
    """

    design: Design
    panel: Panel
    whole: Panel  # all series, for the means of groups
    n_steps: int
    known: pd.DataFrame  # of the panel's given rows
    values: np.ndarray  # the target, its gaps filled
    past_values: dict[str, np.ndarray]  # the same for the past covariates

    @classmethod
    def of(
        cls,
        design: Design,
        panel: Panel,
        n_steps: int,
        known: pd.DataFrame | None = None,
        whole: Panel | None = None,
    ) -> "ExampleSource":
        known = design.known(panel) if known is None else known
        whole = panel if whole is None else whole
        values = filled(panel, panel.y)
        return cls(design, panel, whole, n_steps, known, values, design.past.values(panel))

    def check_size(self, owner: str) -> None:
        """Raise unless there are two origins, the fewest that regressors learn from."""
        if self._origin_ranges()[1].sum() >= 2:
            return
        longest = (self.panel.offsets[1:] - self.panel.first_values()).max()
        which = "the series" if self.panel.n_series == 1 else "the longest series"
        transformed = " after its transformation" if longest < self.panel.lengths.max() else ""
        horizon = f" and a horizon of {self.n_steps}" if self.n_steps > 1 else ""
        raise ValueError(
            f"With lags that reach {self.design.reach} step(s) back{horizon}, {owner} needs at "
            f"least {self.design.reach + self.n_steps + 1} observations, but {which} has "
            f"{longest} sample(s){transformed}. Use shorter lags, or a model such as Naive."
        )

    def rows(self, task: Task, learner: Learner, *, report: bool = False) -> np.ndarray:
        """The rows of the panel that `learner` learns to predict. `report` warns of lost ones."""
        starts, counts = self._origin_ranges()
        rows = ranges(starts + task.ahead, counts)
        if self.values is not self.panel.y:
            rows = rows[~np.isnan(self.panel.y[rows])]
        lacking = self._lacking(rows, learner)
        if lacking.any():
            # A series' last rows lack their leads as its first lack their lags, which is no news.
            ends = self.panel.offsets[np.searchsorted(self.panel.offsets, rows, "right")]
            n_last = self.design.longest_lead + longest_lead_in(self.panel.X.columns)
            is_lost = lacking & (rows + n_last < ends)
            if report and is_lost.any():
                self._report_lacking(rows[is_lost], learner)
            rows = rows[~lacking]
        if len(rows) < 2:
            raise ValueError(
                f"Only {len(rows)} sample(s) have a target, covariates and all their lags, and "
                "at least 2 are needed. Use shorter lags, or fill in missing values."
            )
        return rows

    def examples(
        self, task: Task, learner: Learner, *, report: bool = False, compact: bool = True
    ) -> Examples:
        """The training rows of `learner`. A `compact` table is only good for fitting."""
        panel = self.panel
        rows = self.rows(task, learner, report=report)
        reader = family(learner.regressor) if compact and not self.design.keeps_frames else None
        return Examples(
            self.table(rows, task, reader),
            panel.y[rows[0] : rows[-1] + 1] if reader and is_consecutive(rows) else panel.y[rows],
            None if panel.weight is None else panel.weight[rows],
            rows,
            np.searchsorted(rows, panel.offsets),
        )

    def one_step(self, task: Task, learner: Learner) -> np.ndarray:
        """The prediction of each row of the panel by one task; NaN where it lacks features."""
        starts, counts = self._origin_ranges()
        rows = ranges(starts + task.ahead, np.maximum(counts - task.ahead, 0))
        rows = rows[self.panel.given[rows]]
        rows = rows[~self._lacking(rows, learner)]
        fitted = np.full(len(self.panel), np.nan)
        batch = _CELLS_PER_CALL // len(self.design.columns)
        for start in range(0, len(rows), batch):
            some = rows[start : start + batch]
            fitted[some] = learner.predict(self.table(some, task))
        return fitted

    def table(self, rows: np.ndarray, task: Task, reader: str | None = None) -> pd.DataFrame:
        """The features of some rows; see `build_table` for `reader`."""
        origins = rows - task.ahead if task.ahead else rows
        return self._table(self.design, self.known, self.in_known(rows), origins, task, reader)

    def common_table(self, origins: np.ndarray) -> pd.DataFrame:
        """The columns that count from the origin, and so are the same for every step ahead."""
        columns = [name for name in self.design.columns if name not in self.known]
        design = replace(self.design, columns=columns, keeps_frames=False)
        no_columns = pd.DataFrame(index=pd.RangeIndex(len(origins)))
        return self._table(design, no_columns, np.arange(len(origins)), origins, Task(0, 0), None)

    def origins(self) -> np.ndarray:
        """The rows of the panel that are origins."""
        return ranges(*self._origin_ranges())

    def _table(
        self,
        design: Design,
        known: pd.DataFrame,
        places: np.ndarray,
        origins: np.ndarray,
        task: Task,
        reader: str | None,
    ) -> pd.DataFrame:
        panel = self.panel
        added = []
        if design.past.windows:
            added.append(design.past.table(self.past_values, panel.offsets, origins, task.unseen))
        if design.group_windows:
            ids = panel.per_row(panel.ids)[origins]
            added.append(group_table(design.group_windows, self.whole, ids, panel.steps[origins]))
        if added:
            known = known.take(places)
            known = pd.concat([known, *(part.set_axis(known.index) for part in added)], axis=1)
            places = np.arange(len(origins))
        return build_table(design, known, places, self.values, panel.offsets, origins, reader)

    def _origin_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The first origin of each series, and how many it has."""
        starts = self.panel.first_values() + min(self.design.reach, len(self.panel))
        return starts, np.maximum(self.panel.offsets[1:] - starts - self.n_steps + 1, 0)

    def in_known(self, rows: np.ndarray) -> np.ndarray:
        """Where rows of the panel are in `known`."""
        is_dense = len(self.known) == len(self.panel)
        return rows if is_dense else (np.cumsum(self.panel.given) - 1)[rows]

    def _lacking(self, rows: np.ndarray, learner: Learner) -> np.ndarray:
        """Which rows have a missing number that the learner cannot take."""
        lacking = np.zeros(len(rows), bool)
        for name, column in self.known.items():
            if column.dtype.kind != "f" and isinstance(column.dtype, np.dtype):
                continue
            if column.dtype.kind not in "fiub" or not unusable_cells(column.to_frame()).any():
                continue
            values = column.to_numpy(np.float64, na_value=np.nan)[self.in_known(rows)]
            if np.isinf(values).any():
                where = self.panel.describe_row(rows[np.isinf(values).argmax()])
                raise ValueError(
                    f"Covariate {name!r} is infinite (inf) at {where}. Replace the value, or set "
                    "it to NaN."
                )
            lacking |= np.isnan(values)
        return lacking if lacking.any() and not learner.takes_missing() else np.zeros_like(lacking)

    def _report_lacking(self, rows: np.ndarray, learner: Learner) -> None:
        numbers = self.known.select_dtypes(["number", "boolean"])
        is_missing = numbers.take(self.in_known(rows)).isna().any()
        warn_fallback(
            f"{type(learner.regressor).__name__} takes no missing values, so {len(rows)} "
            f"training row(s) are left out, the first at {self.panel.describe_row(rows[0])}, for "
            f"a NaN in {first_few(map(repr, numbers.columns[is_missing]))}. To keep them, "
            "put an imputer in front of the regressor."
        )
