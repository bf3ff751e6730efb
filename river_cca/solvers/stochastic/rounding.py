"""Rounding: from the averaged iterate's singular values to the k pairs that are kept."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from river_cca.common.arrays import Floats, Ints


def corners(values: Floats, k: int) -> Iterator[tuple[float, Ints]]:
    """Write `values` (each at most 1, summing to at most k) as a mixture of 0/1 vectors.

    Yields each probability with the positions of its ones (Warmuth and Kuzmin 2008, Algorithm 2).
    That algorithm needs a sum of exactly k, so k dummy entries share the shortfall.
    """
    size = len(values)
    rest = np.concatenate([values, np.full(k, max(0.0, 1 - values.sum() / k))])
    mass = 1.0
    for _ in range(len(rest)):  # each round empties an entry, or makes one a member for good
        order = np.argsort(-rest, kind="stable")
        chosen = order[:k]
        probability = min(rest[chosen].min(), mass - rest[order[k:]].max(initial=0.0))
        if probability <= 0:
            return
        yield probability, np.sort(chosen[chosen < size])
        rest[chosen] -= probability
        mass -= probability


def round_randomly(values: Floats, k: int, uniform: float) -> Ints:
    """Up to k positions, each chosen with its value as probability when `uniform` is in U(0, 1)."""
    for probability, chosen in corners(values.clip(0.0, 1.0), k):
        uniform -= probability
        if uniform < 0:
            return chosen
    return round_top(values, k)  # the probabilities fell short of 1 by rounding error


def round_top(values: Floats, k: int) -> Ints:
    """The k leading positions of descending `values`."""
    return np.arange(min(k, len(values)))
