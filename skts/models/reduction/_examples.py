"""Which rows of a panel can be learned from, and their table of features."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._covariates import unusable_cells
from skts.core._errors import first_few, warn_fallback
from skts.core._layout import ranges
from skts.core._panel import Panel
from skts.models.reduction._design import Design, filled
from skts.models.reduction._flatten import family
from skts.models.reduction._learner import Examples, Learner
from skts.models.reduction._table import build_table, is_consecutive

_CELLS_PER_CALL = 16_000_000


@dataclass
class ExampleSource:
    """An origin is a row with all its lags, and with `n_steps` rows from it on."""

    design: Design
    panel: Panel
    n_steps: int
    known: pd.DataFrame  # of the panel's given rows
    values: np.ndarray  # the target, its gaps filled

    @classmethod
    def of(
        cls, design: Design, panel: Panel, n_steps: int, known: pd.DataFrame | None = None
    ) -> "ExampleSource":
        known = design.known(panel, np.flatnonzero(panel.given)) if known is None else known
        return cls(design, panel, n_steps, known, filled(panel, panel.y))

    def check_size(self, owner: str) -> None:
        """Raise unless there are two origins, the fewest that regressors learn from."""
        if self._origin_ranges()[1].sum() >= 2:
            return
        longest = (self.panel.offsets[1:] - self.panel.first_values()).max()
        which = "the series" if self.panel.n_series == 1 else "the longest series"
        transformed = " after its transformation" * bool(longest < self.panel.lengths.max())
        horizon = f" and a horizon of {self.n_steps}" * (self.n_steps > 1)
        raise ValueError(
            f"With lags that reach {self.design.reach} step(s) back{horizon}, {owner} needs at "
            f"least {self.design.reach + self.n_steps + 1} observations, but {which} has "
            f"{longest} sample(s){transformed}. Use shorter lags, or a model such as Naive."
        )

    def examples(
        self, ahead: int, learner: Learner, *, report: bool = False, compact: bool = True
    ) -> Examples:
        """The rows from which `learner` learns to predict `ahead` steps past the origin."""
        panel, (starts, counts) = self.panel, self._origin_ranges()
        rows = ranges(starts + ahead, counts)
        if self.values is not panel.y:
            rows = rows[~np.isnan(panel.y[rows])]
        lacking = self._lacking(rows, learner)
        if lacking.any():
            if report:
                self._report_lacking(rows, lacking, learner)
            rows = rows[~lacking]
        if len(rows) < 2:
            raise ValueError(
                f"Only {len(rows)} sample(s) have a target, covariates and all their lags, and "
                "at least 2 are needed. Use shorter lags, or fill in missing values."
            )
        reader = family(learner.regressor) if compact and not self.design.keeps_frames else None
        return Examples(
            self._table(rows, ahead, reader),
            panel.y[rows[0] : rows[-1] + 1] if reader and is_consecutive(rows) else panel.y[rows],
            None if panel.weight is None else panel.weight[rows],
            rows,
            np.searchsorted(rows, panel.offsets),
        )

    def one_step(self, learner: Learner) -> np.ndarray:
        """The prediction of each row of the panel; NaN where it lacks features."""
        rows = ranges(*self._origin_ranges())
        rows = rows[self.panel.given[rows]]
        rows = rows[~self._lacking(rows, learner)]
        fitted, batch = (
            np.full(len(self.panel), np.nan),
            _CELLS_PER_CALL // len(self.design.columns),
        )
        for start in range(0, len(rows), batch):
            some = rows[start : start + batch]
            fitted[some] = learner.predict(self._table(some, 0))
        return fitted

    def _origin_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        starts = self.panel.first_values() + min(self.design.reach, len(self.panel))
        return starts, np.maximum(self.panel.offsets[1:] - starts - self.n_steps + 1, 0)

    def _in_known(self, rows: np.ndarray) -> np.ndarray:
        is_dense = len(self.known) == len(self.panel)
        return rows if is_dense else (np.cumsum(self.panel.given) - 1)[rows]

    def _table(self, rows: np.ndarray, ahead: int, reader: str | None = None) -> pd.DataFrame:
        origins = rows - ahead if ahead else rows
        return build_table(
            self.design, self.known, self._in_known(rows), self.values, origins, reader
        )

    def _lacking(self, rows: np.ndarray, learner: Learner) -> np.ndarray:
        """Which rows have a missing number that the learner cannot take."""
        lacking = np.zeros(len(rows), bool)
        for name, column in self.known.items():
            if column.dtype.kind != "f" and isinstance(column.dtype, np.dtype):
                continue
            if column.dtype.kind not in "fiub" or not unusable_cells(column.to_frame()).any():
                continue
            values = column.to_numpy(np.float64, na_value=np.nan)[self._in_known(rows)]
            if np.isinf(values).any():
                where = self.panel.describe_row(rows[np.isinf(values).argmax()])
                raise ValueError(
                    f"Covariate {name!r} is infinite (inf) at {where}. Replace the value, or set "
                    "it to NaN."
                )
            lacking |= np.isnan(values)
        return lacking if lacking.any() and not learner.takes_missing() else np.zeros_like(lacking)

    def _report_lacking(self, rows: np.ndarray, lacking: np.ndarray, learner: Learner) -> None:
        numbers = self.known.select_dtypes(["number", "boolean"])
        is_missing = numbers.take(self._in_known(rows[lacking])).isna().any()
        first = self.panel.describe_row(rows[lacking][0])
        warn_fallback(
            f"{type(learner.regressor).__name__} takes no missing values, so {lacking.sum()} "
            f"training row(s) are left out, the first at {first}, for a NaN in "
            f"{first_few(map(repr, numbers.columns[is_missing]))}. To keep them, "
            "put an imputer in front of the regressor."
        )
