"""The structure of a hierarchy: its levels, its nodes, and which series each node sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skts.core._errors import first_few

TOTAL = "Total"
MAX_FOUND_LEVELS = 64

# The positions of the index levels that a level of the hierarchy keeps apart.
Grouping = tuple[int, ...]


@dataclass
class Hierarchy:
    """Nodes are numbered level by level, from the coarsest; the bottom series come last."""

    keys: pd.Index | None  # of every node; None for a single series
    groupings: list[Grouping]
    offsets: np.ndarray  # level i is the nodes offsets[i]:offsets[i + 1]
    groups: np.ndarray  # levels by bottom series: the series' node, counted within the level

    @classmethod
    def build(cls, keys: pd.Index | None, groupings: list[Grouping]) -> "Hierarchy":
        """The hierarchy over the bottom series `keys`; the last grouping is theirs."""
        if keys is None:
            return cls(None, [()], np.array([0, 1]), np.zeros((1, 1), dtype=np.int64))
        _refuse_totals(keys)
        codes = _codes(keys)
        groups = np.array([*(_group(codes, g) for g in groupings[:-1]), np.arange(len(keys))])
        examples = [np.unique(group, return_index=True)[1] for group in groups]
        columns = []
        for position in range(keys.nlevels):
            labels = keys.get_level_values(position).to_numpy(object)
            parts = [
                labels[rows] if position in grouping else np.full(len(rows), TOTAL, dtype=object)
                for grouping, rows in zip(groupings, examples, strict=True)
            ]
            columns.append(pd.Index(np.concatenate(parts), name=keys.names[position]))
        nodes = columns[0] if keys.nlevels == 1 else pd.MultiIndex.from_arrays(columns)
        return cls(nodes, groupings, np.cumsum([0, *map(len, examples)]), groups)

    @property
    def n_nodes(self) -> int:
        return int(self.offsets[-1])

    @property
    def n_aggregates(self) -> int:
        return int(self.offsets[-2])

    @property
    def bottom(self) -> int:
        """The number of the bottom level."""
        return len(self.groupings) - 1

    def nodes(self, level: int) -> slice:
        return slice(int(self.offsets[level]), int(self.offsets[level + 1]))

    def nodes_of(self, levels: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.arange(self.n_nodes)[self.nodes(level)] for level in levels])

    def level_names(self) -> list[str]:
        given = [] if self.keys is None else self.keys.names
        names = [f"level_{i}" if name is None else str(name) for i, name in enumerate(given)]
        return ["/".join(names[i] for i in grouping) or TOTAL for grouping in self.groupings]

    def summing_matrix(self) -> sparse.csr_array:
        """Nodes by bottom series, with a one where the node holds the series."""
        n_levels, n_bottom = self.groups.shape
        rows = (self.groups + self.offsets[:-1, None]).ravel()
        columns = np.tile(np.arange(n_bottom), n_levels)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (self.n_nodes, n_bottom))

    def parents(self, upper: int, lower: int) -> np.ndarray:
        """For each node of level `lower`, its node in `upper`; both counted within their level."""
        parents = np.empty(self.offsets[lower + 1] - self.offsets[lower], dtype=np.int64)
        parents[self.groups[lower]] = self.groups[upper]
        return parents

    def tree(self, top: int = 0) -> list[int]:
        """Levels from `top` to the bottom, each the first that nests in the one before."""
        path = [top]
        for level in range(top + 1, self.bottom + 1):
            if _determines(self.groups[level], self.groups[path[-1]]):
                path.append(level)
        return path


def find_groupings(keys: pd.Index | None, levels: Any) -> list[Grouping]:
    """The total, the levels asked for or else all that the labels form, and the bottom."""
    if keys is None:
        if levels:
            raise ValueError(
                "levels names index levels, but the data is a single series. Index it by series "
                "and time, for example with skts.to_xy(data, series=[...])."
            )
        return [()]
    bottom = tuple(range(keys.nlevels))
    if levels is None:
        groupings = _distinct_groupings(_codes(keys))
    else:
        groupings = {read_grouping(keys, level, "levels") for level in levels}
    return sorted(groupings | {(), bottom}, key=lambda grouping: (len(grouping), grouping))


def read_grouping(keys: pd.Index, level: Any, parameter: str) -> Grouping:
    """The positions of one index level, or of a list of them."""
    names = [level] if isinstance(level, str) else list(level)
    if unknown := [name for name in names if name not in keys.names]:
        raise ValueError(
            f"{parameter} names {first_few(map(repr, unknown))}, but the series are labelled by "
            f"the index levels {list(keys.names)}. Choose among those."
        )
    return tuple(sorted({keys.names.index(name) for name in names}))


def find_level(hierarchy: Hierarchy, keys: pd.Index, level: Any) -> int:
    """The level that groups the bottom series `keys` as the index levels in `level` do."""
    grouping = read_grouping(keys, level, "middle_level")
    if grouping in hierarchy.groupings:
        return hierarchy.groupings.index(grouping)
    wanted = _group(_codes(keys), grouping)
    for i, group in enumerate(hierarchy.groups):
        if _determines(group, wanted) and _determines(wanted, group):
            return i
    raise ValueError(
        f"middle_level={level!r} is not a level of the hierarchy, whose levels are "
        f"{', '.join(hierarchy.level_names())}. Choose one of them, or add it to levels."
    )


def _distinct_groupings(codes: np.ndarray) -> set[Grouping]:
    """Every way to group the series. A region keeps its state's label, as it implies it."""
    columns = range(len(codes))

    def implied(grouping: Grouping) -> Grouping:
        group = _group(codes, grouping)
        return tuple(i for i in columns if _determines(group, codes[i]))

    everything = implied(())
    found: set[Grouping] = set()
    newest = {implied((i,)) for i in columns}
    while newest:
        found |= newest
        if len(found) >= MAX_FOUND_LEVELS:
            raise ValueError(
                f"The {len(codes)} index levels cross in more than {MAX_FOUND_LEVELS} ways. "
                "Name the sums that you need, as in levels=['state', ['state', 'product']]."
            )
        unions = {tuple(sorted({*a, *b})) for a, b in combinations(found, 2)}
        newest = set(map(implied, unions - found)) - found
    return found - {everything}


def _codes(keys: pd.Index) -> np.ndarray:
    """Index levels by series: each label as a number, in sorted order."""
    return np.array(
        [pd.factorize(keys.get_level_values(i), sort=True)[0] for i in range(keys.nlevels)]
    )


def _group(codes: np.ndarray, grouping: Grouping) -> np.ndarray:
    group = np.zeros(codes.shape[1], dtype=np.int64)
    for i in grouping:
        group = np.unique(group * (codes[i].max() + 1) + codes[i], return_inverse=True)[1]
    return group


def _determines(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether series that share a group in `fine` also share one in `coarse`."""
    image = np.empty(fine.max() + 1, dtype=np.int64)
    image[fine] = coarse
    return np.array_equal(image[fine], coarse)


def _refuse_totals(keys: pd.Index) -> None:
    is_total = keys.to_frame().astype(object).eq(TOTAL).any(axis=1).to_numpy()
    if is_total.any():
        raise ValueError(
            f"These series are labelled {TOTAL!r}: {first_few(keys[is_total])}. "
            "HierarchicalForecaster takes the bottom series alone and builds the sums itself. "
            "Drop these rows if they are sums, and rename them if they are not."
        )
