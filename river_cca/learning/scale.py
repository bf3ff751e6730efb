"""Changes of scale, which make a snapshot stale however recent it is."""

from __future__ import annotations

from typing import NamedTuple

from river_cca.common.arrays import Floats
from river_cca.kernels import moments
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import FEWEST_VALUES, Marginals
from river_cca.streaming.outliers import spike_kurtosis, spiked

# A snapshot is stale once a feature's variance has grown this many times, so its scores are never
# more than twice too large.
GREAT_CHANGE = 4.0


class Findings(NamedTuple):
    # Rows of means, and of the weighted squared deviations that could soon make a great change. An
    # event beyond that is inspected at once, and not when its block ends.
    control_limits: Floats
    has_outgrown: bool  # the snapshot
    has_woken: bool  # whether a view that had long been constant has begun to vary
    spiked_slot: int  # the slot of a feature that one value has come to dominate, or −1


def inspect(block: Block, before: Marginals, snapshot: Snapshot) -> Findings:
    after, known = block.marginals, snapshot.total_variance
    levels = GREAT_CHANGE / 2 * after.weight, spike_kurtosis(after), GREAT_CHANGE
    control_limits, has_turned_heavy, has_grown = moments.watch(
        after.stats, after.variance, before.stats, known, levels
    )
    culprits: list[int] = []
    if has_turned_heavy or before.count < FEWEST_VALUES:
        culprits = spiked(block.values, before.grown(block.layout), after).nonzero()[0].tolist()
    if has_grown:  # most often a constant has varied for the first time, which can wait
        grown = after.variance[: len(known)] > GREAT_CHANGE * known
        has_grown = bool((grown & ((known > 0) | ~snapshot.has_value)).any())
    has_woken = before.count >= FEWEST_VALUES and _has_woken(block, before)
    return Findings(control_limits, has_grown, has_woken, min(culprits, default=-1))


def _has_woken(block: Block, before: Marginals) -> bool:
    if before.variance.all() and len(before.variance) == len(block.layout):
        return False
    was_live = moments.where_positive(before.grown(block.layout).variance, block.layout.slots)
    return all(map(len, block.live)) and not all(map(len, was_live))
