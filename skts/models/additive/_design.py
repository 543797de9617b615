"""A tall design matrix that is built a block of rows at a time, so that memory stays bounded."""

from collections.abc import Callable, Iterator

import numpy as np

_BLOCK_ROWS = 4096
_CACHE_BYTES = 256 * 2**20
_MAX_COLUMNS = 4000


def check_width(n_columns: int) -> None:
    if n_columns > _MAX_COLUMNS:
        raise ValueError(
            f"The model would have {n_columns:,} coefficients, past the limit of "
            f"{_MAX_COLUMNS:,}. Use smaller terms, or fewer covariates and categories."
        )


class BlockedDesign:
    """Iterate over ``(rows, matrix)``. Blocks are kept between passes while they fit the cache."""

    def __init__(self, build: Callable[[slice], np.ndarray], n_rows: int, *, cache: bool) -> None:
        self._build = build
        self._n_rows = n_rows
        self._blocks: dict[int, np.ndarray] = {}
        self._room = _CACHE_BYTES if cache else 0

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, self._n_rows, _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, self._n_rows))
            block = self._blocks.get(start)
            if block is None:
                block = self._build(rows)
                if block.nbytes <= self._room:
                    self._blocks[start] = block
                    self._room -= block.nbytes
            yield rows, block

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Join the results of a row-wise function of each block."""
        return np.concatenate([function(block) for _, block in self])


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """A matrix ``R`` with ``R @ R.T`` the inverse of `precision`, even if nearly singular."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    scale = 1 / np.sqrt(np.diag(precision))
    balanced = precision * scale * scale[:, None]
    for jitter in (1e-13, 1e-10, 1e-7):
        factor, failed = dpotrf(balanced + jitter * np.eye(len(scale)), clean=True)
        if not failed:
            return scale[:, None] * dtrtri(factor)[0]
    raise np.linalg.LinAlgError("The terms of the model cannot be told apart on these data.")
