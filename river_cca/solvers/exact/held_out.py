"""The correlations to expect on new events, by cross-validation within segments.

The segments' means play no part. Two series that drift, and that were fitted to agree at both ends
of an unseen segment, would agree within it too.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.layout import Layout
from river_cca.kernels import moments
from river_cca.results.batch_means import is_autocorrelated
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.validation import N_FOLDS, Validation
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segment

# The figure is noisy for slow series, and with gaps its noise is magnified. It is then shrunk,
# to 0 within this many standard errors, as 95% of chance figures are: it is Student's t for the
# five degrees of freedom that eight segments leave in three folds.
STANDARD_ERRORS = 2.57


def held_out_correlations(validation: Validation, snapshot: Snapshot) -> Floats:
    """Under the snapshot's ridge and rotation."""
    if not validation.is_possible:
        return np.zeros(snapshot.k)
    block, folds, learned = validation.block, validation.folds, snapshot.correlations

    def given_out(figures: Floats) -> Floats:
        return snapshot.rotated_figures(figures) * (learned > 0)

    def fitted(segments: list[Segment]) -> Floats:
        weight = sum(segment.weight for segment in segments)
        ridges = validation.ridges(weight, snapshot.choices.get("multiplier", 1.0))
        return validation.fitted(Scatter.total([part.scatter for part in segments]), ridges)

    others = [[part for other in folds if other is not fold for part in other] for fold in folds]
    held_out, errors = _tested(list(map(fitted, others)), folds, block.layout)
    if (block.marginals.has_gaps & block.marginals.is_known).any():
        # Gaps weaken every correlation in the segments, so only their ratio carries over. Its
        # error, by the delta method, leaves out that some segments have more gaps than others.
        weights = [fitted(validation.segments)] * N_FOLDS
        in_sample, shared_errors = _tested(weights, folds, block.layout)
        errors -= held_out * inverse_or_zero(in_sample) * shared_errors
        held_out = _shrunk(held_out, (errors**2).sum(axis=0).clip(1 / validation.n_tested))
        ratio = given_out(held_out) * inverse_or_zero(given_out(in_sample))
        return _after_all_folds(learned * ratio.clip(-1, 1), learned)
    if is_autocorrelated(validation.segments, block):
        held_out = _shrunk(held_out, (errors**2).sum(axis=0))
    return _after_all_folds(given_out(held_out), learned)


def _shrunk(correlations: Floats, variance: Floats) -> Floats:
    """James and Stein's rule with its ratio squared, so that a clear figure is left as it is."""
    noise_ratio = STANDARD_ERRORS**2 * variance * inverse_or_zero(correlations**2)
    return correlations * (1 - noise_ratio.clip(0, 1) ** 2)


def _tested(
    weights: list[Floats], folds: list[list[Segment]], layout: Layout
) -> tuple[Floats, Floats]:
    """The mean correlation of each fold's weights on it, and each segment's part in its error.

    The squares of those parts sum to the jackknife variance.
    """
    correlations, errors = [], []
    for own, fold in zip(weights, folds, strict=True):
        parts = np.array([segment.scatter.of_scores(own, layout) for segment in fold])
        whole = parts.sum(axis=0)
        correlations.append(moments.mean_correlations(whole[None])[0])
        without_each = moments.mean_correlations(whole - parts)
        errors.append((1 - 1 / len(parts)) ** 0.5 * (without_each - without_each.mean(axis=0)))
    return np.mean(correlations, axis=0), np.concatenate(errors) / N_FOLDS


def _after_all_folds(held_out: Floats, in_sample: Floats) -> Floats:
    """Held-out correlations after learning all the folds, from those after learning all but one.

    Estimation error shrinks a correlation by about n / (n + c). The true one lies near the
    geometric mean of the held-out and in-sample figures, which gives that factor at the smaller n.
    """
    kept = np.sqrt((held_out * inverse_or_zero(in_sample)).clip(0, 1))
    return held_out * np.where(held_out > 0, N_FOLDS / (N_FOLDS - 1 + kept), 1.0) + 0.0
