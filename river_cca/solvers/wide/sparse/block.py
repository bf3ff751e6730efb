"""A block of sparse events, with their weights as faded by its end."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout
from river_cca.kernels import moments
from river_cca.solvers.wide.iteration import events_worth
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Settings

# The default ridge gives each feature this many pseudo-counts: occurrences to which the other view
# did not respond. Fewer would fit rare words by chance. The dense default, d/n, would erase all but
# the commonest.
PSEUDO_COUNTS = 3.0


def l2_in_use(settings: Settings, evidence: float) -> tuple[float, ...]:
    """For each view."""
    l2 = settings.ridge.l2
    if l2 is None:
        l2 = PSEUDO_COUNTS / (evidence or 1.0)
    return l2 if isinstance(l2, tuple) else (l2, l2)


class SparseBlock:
    """`past` and `marginals` count the events before and after it, and hold no features."""

    def __init__(
        self,
        entries: tuple[Ints, Floats, Ints],
        weights: Floats,
        past: Marginals,
        layout: Layout,
        settings: Settings,
    ) -> None:
        self.entries, self.past, self.layout, self.ridge = entries, past, layout, settings.ridge
        self.count = int(np.count_nonzero(weights))
        faded = moments.faded(weights, settings.fading)
        self.weights, self.decay, self.weight = faded.weights, faded.decay, faded.total
        self.marginals = past.after(faded, self.count, past.stats)
        self.l2 = l2_in_use(settings, self.marginals.evidence(settings.fading))
        self.n = events_worth(self.marginals, settings.fading)
        # Steps go by weights relative to this, so that their common scale does not matter.
        self.weight_of_one = self.marginals.weight / self.n
        self.roots = np.sqrt(self.weights / self.weight_of_one)
