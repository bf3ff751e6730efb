"""From raw rows to a centred block: screen wild values, fade, fill gaps, and centre."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from river_cca.common.arrays import Flags, Floats
from river_cca.common.layout import Layout
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.kernels.conventions.moments import OBSERVED, SQUARES
from river_cca.streaming import gaps
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.outliers import Screen, screened
from river_cca.streaming.revision import SCARCE_SHARE
from river_cca.streaming.scatter import packed
from river_cca.streaming.settings import Settings


class Covariances(Protocol):
    def dense(self, size: int) -> Floats: ...


class Stream(Value):
    """All that is known of the events so far, apart from what the solver keeps."""

    saved = ("marginals", "screen", "has_gaps")

    def __init__(self) -> None:
        self.marginals = Marginals()
        self.screen = Screen()
        self.has_gaps = False  # whether an event with a missing value was learned

    def digest(
        self,
        rows: Floats,
        weights: Floats,
        layout: Layout,
        settings: Settings,
        scatter: Covariances | None,
    ) -> tuple[Stream, Block]:
        """The stream after these rows, and their block. With no `scatter`, a gap takes the mean."""
        past, screen, has_gaps = self.marginals.grown(layout), self.screen, self.has_gaps
        has_gaps |= past is not self.marginals and past.count > 0 and not past.has_value.all()
        is_complete = not np.isnan(rows).any()
        if not is_complete:
            usable = _relates_views(rows, layout)
            rows, weights = rows[usable], weights[usable]
            is_complete = not np.isnan(rows).any()
            has_gaps |= not is_complete
        if settings.max_deviation and len(rows):
            screen = screen.including(rows, layout.blank)
            rows = screened(rows, screen.bounds(settings.max_deviation))
            usable = _relates_views(rows, layout)
            rows, weights = rows[usable], weights[usable]
            is_complete = not np.isnan(rows).any()

        on_arrival, decays, final_weights, decay = faded(weights, settings.fading)
        if scatter is not None and not is_complete and past.weight and final_weights.any():
            # Weight moves from the past to the block, and the total stays.
            earlier, news = decay * past.weight, float(final_weights.sum())
            keep = (earlier / (earlier + news)) ** gaps.catching_up(rows, past)
            gain = 1 + (1 - keep) * earlier / news
            on_arrival, final_weights, decay = gain * on_arrival, gain * final_weights, keep * decay
            decays[0] *= keep
        filling = None
        if scatter is not None and len(rows) and not (is_complete and _is_well_observed(past)):
            filling = gaps.fill(rows, final_weights, decay, past, scatter.dense(len(layout)))
        values, before = (filling.rows, filling.past) if filling else (rows, past)
        residuals, stats = moments.center(values, on_arrival, decays, before.stats)
        if filling:
            stats[SQUARES] += filling.uncertainty.diagonal()
            stats[OBSERVED] = decay * past.observed + final_weights @ ~np.isnan(rows)
        marginals = past.but(
            stats=stats,
            weight=decay * past.weight + float(final_weights.sum()),
            squared_weight=decay**2 * past.squared_weight + float(final_weights @ final_weights),
            count=past.count + len(rows),
        )
        block = Block(
            *(residuals, decay, values, weights, final_weights, marginals),
            *(layout, settings.ridge, settings.fading),
            *((filling.revision, packed(filling.uncertainty)) if filling else ()),
        )
        return self.but(marginals=marginals, screen=screen, has_gaps=has_gaps), block


def _is_well_observed(past: Marginals) -> bool:
    observed = past.observed
    return not len(observed) or observed.min() >= SCARCE_SHARE * past.weight


def _relates_views(rows: Floats, layout: Layout) -> Flags:
    """An event with values in one view alone says nothing of how the views move together."""
    present = ~np.isnan(rows)
    views = [present[:, slots].any(axis=1) for slots in layout.slots if len(slots)]
    return np.sum(views, axis=0) >= min(2, len(views))


def faded(weights: Floats, fading: float | None) -> tuple[Floats, Floats, Floats, float]:
    """Each event's weight on arrival, what it leaves of the past, and its weight at the end of the
    block; and what the whole block leaves. A weight acts as repeats, each fading those before it.
    """
    if fading is None:
        return weights, np.ones(len(weights)), weights, 1.0
    exponents = weights * math.log1p(-fading)
    weights, decays = -np.expm1(exponents) / fading, np.exp(exponents)
    remaining = np.concatenate([[1.0], decays[::-1]]).cumprod()[::-1]
    return weights, decays, weights * remaining[1:], float(remaining[0])
