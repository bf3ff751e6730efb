"""The iteration that both steps carry out.

With A = [[0, Cxy], [Cyx, 0]] and B = diag(Cx + Rx, Cy + Ry), the canonical directions w = (u, v)
are the leading solutions of (A + B) w = B w (1 + ρ). That is the normal equation of a ridge
regression of each view on the target (xᵀu + yᵀv) / (1 + ρ). Each block takes one proximal step of
that regression, which cannot overshoot however large a row is. A preconditioner measures the
step's length: its errors slow the steps, but do not move their fixed point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.streaming.marginals import Marginals, effective_samples

# Beyond k. More would converge faster where correlations are close, and make each step dearer.
SPARE_DIRECTIONS = 6
# Polynomial averaging: iterate t has weight t to this power. A higher one would forget the poor
# early iterates sooner, and average away less noise.
AVERAGING_POWER = 3
# A combination of directions with less than this share of the largest variance is dropped. A lower
# share would keep weaker components, and with them the noise that averaging leaves.
SMALLEST_SHARE = 0.02
# The most components that `n_components=None` stands for. Two vocabularies would otherwise ask for
# memory that grows with their product, and for steps that grow with the cube of the smaller.
LARGEST_FULL_RANK = 256


def n_directions(k: int | None, widths: Sequence[int]) -> int:
    """How many to carry. There are never more components than the smaller view has features."""
    rank = min(widths)
    return min(k or rank, rank) + SPARE_DIRECTIONS


def check_full_rank(widths: Sequence[int]) -> None:
    if min(widths) > LARGEST_FULL_RANK:
        raise ValueError(
            "n_components=None asks for as many components as the smaller view has features, which "
            f"WideCCA allows up to {LARGEST_FULL_RANK}, but this input would give the views "
            f"{widths[0]:,} and {widths[1]:,}. Make a model with a number for n_components."
        )


def widened_moments(moments: Floats, size: int) -> Floats:
    """Second moments of both views' scores, with zeros for new directions, up to `size` in each."""
    *stack, old = moments.shape[:-1]
    by_view = moments.reshape(*stack, 2, old // 2, 2, old // 2)
    return padded(by_view, *stack, 2, size, 2, size).reshape(*stack, 2 * size, 2 * size)


def random_targets(n_past: int, n_events: int, size: int) -> Floats:
    """They start the directions that are still zero, as all are at first. Runs can be repeated."""
    return np.random.default_rng(n_past).normal(size=(n_events, size))


def deflation(cross: Floats, own: Floats, root: Floats) -> Floats:
    """The matrix form of 1 / (1 + ρ), from estimates of WᵀAW and WᵀBW. `root` whitens `own`."""
    correlations, rotation = np.linalg.eigh(root.T @ cross @ root)
    vectors, correlations = root @ rotation, correlations.clip(0, 1)
    return np.eye(len(own)) - (vectors * (correlations / (1 + correlations))) @ vectors.T @ own


def independent_mixes(covariance: Floats) -> Floats:
    """Combinations of one view's directions, as columns, without those that nearly cancel."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values > SMALLEST_SHARE * values.max(initial=0.0)]


def iterate_mass(n_events: int, stream_weight: float) -> float:
    """The weight in the average of the iterate that follows a block."""
    return n_events * stream_weight**AVERAGING_POWER


def weight_in_events(marginals: Marginals, fading: float | None) -> float:
    """The stream's weight, counted in ordinary events. With weights of 1 it is that weight."""
    weight = marginals.weight
    return weight * marginals.sample_size(fading) / effective_samples(weight, fading)
