"""Shapley values from a bounded number of evaluations.

A player's Shapley value is the mean, over all orders, of what it adds to those before it
(Shapley, 1953, "A value for n-person games"). The values add up to the whole difference.
"""

import math
from collections.abc import Callable

import numpy as np

MAX_EVALUATIONS = 128
MAX_PLAYERS = MAX_EVALUATIONS // 2
_MOST_PLAYERS_FOR_ALL_SUBSETS = 6

Game = Callable[[frozenset[int]], np.ndarray]


def shapley_values(value: Game, n_players: int, none: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Players by rows. `none` and `full` are the values of no player and of all of them."""

    def of(players: frozenset[int]) -> np.ndarray:
        if len(players) == n_players:
            return full
        return value(players) if players else none

    if n_players <= _MOST_PLAYERS_FOR_ALL_SUBSETS:
        return _from_all_subsets(of, n_players)
    return _from_sampled_orders(of, n_players)


def _from_all_subsets(value: Game, n_players: int) -> np.ndarray:
    values = [
        value(frozenset(player for player in range(n_players) if subset >> player & 1))
        for subset in range(2**n_players)
    ]
    shares = np.zeros((n_players, len(values[0])))
    for subset, without in enumerate(values):
        for player in range(n_players):
            if not subset >> player & 1:
                n_equal_weights = n_players * math.comb(n_players - 1, subset.bit_count())
                shares[player] += (values[subset | 1 << player] - without) / n_equal_weights
    return shares


def _from_sampled_orders(value: Game, n_players: int) -> np.ndarray:
    """Each order is also run backwards, which is exact for interactions of two players."""
    rng = np.random.default_rng(0)
    orders = [rng.permutation(n_players) for _ in range(MAX_EVALUATIONS // (2 * n_players))]
    orders += [order[::-1] for order in orders]
    start = value(frozenset())
    shares = np.zeros((n_players, len(start)))
    for order in orders:
        before = start
        for n_joined, player in enumerate(order, start=1):
            after = value(frozenset(order[:n_joined].tolist()))
            shares[player] += after - before
            before = after
    return shares / len(orders)
