"""From raw rows to a centred block: screen wild values, fade, centre, and allow for gaps."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.streaming.block import Block
from river_cca.streaming.gaps import opening
from river_cca.streaming.gaps.absentees import NO_ABSENTEES, Absentees
from river_cca.streaming.gaps.chain import TIER_RATIO
from river_cca.streaming.gaps.joint import Joint
from river_cca.streaming.gaps.newcomers import Newcomers
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.outliers import Screen, screened
from river_cca.streaming.scatter import Scatter, packed
from river_cca.streaming.settings import Settings

NO_MARGINALS, NO_SCREEN, NO_NEWCOMERS = Marginals(), Screen(), Newcomers()


class Covariances(Protocol):
    def dense(self, size: int) -> Floats: ...


class Stream(Value):
    """All that is known of the events so far, apart from what the solver keeps."""

    saved = ("marginals", "screen", "newcomers", "absentees")

    def __init__(
        self,
        marginals: Marginals = NO_MARGINALS,
        screen: Screen = NO_SCREEN,
        newcomers: Newcomers = NO_NEWCOMERS,
        absentees: Absentees = NO_ABSENTEES,
    ) -> None:
        self.marginals, self.screen = marginals, screen
        self.newcomers, self.absentees = newcomers, absentees

    def discounted(self, keep: float) -> Stream:
        """As if there had been only this share of the events."""
        newcomers = self.newcomers.but(weights=keep * self.newcomers.weights)
        return self.but(marginals=self.marginals.discounted(keep), newcomers=newcomers)

    def moved(self, slots: Ints, layout: Layout) -> Stream:
        """In a wider layout, where its features are at `slots`. The others were absent."""
        marginals = self.marginals.moved(slots, layout)
        return self.but(
            marginals=marginals,
            screen=self.screen.moved(slots, layout.blank),
            newcomers=self.newcomers.beside(self.marginals).moved(slots, layout.blank),
            absentees=NO_ABSENTEES,
        )

    def at(self, slots: Ints) -> Stream:
        """With only these features, which ascend."""
        return self.but(**{name: getattr(self, name).at(slots) for name in self.saved})

    def digest(
        self,
        rows: Floats,
        weights: Floats,
        layout: Layout,
        settings: Settings,
        scatter: Covariances | None = None,
        is_kept: bool = True,
    ) -> tuple[Stream, Block]:
        """The stream after these rows, and their block. With no `scatter`, a gap takes the mean.

        Unless the stream `is_kept`, only the block is of use.
        """
        past, screen, newcomers = self.marginals.grown(layout), self.screen, self.newcomers
        if settings.max_deviation and len(rows):
            screen = screen.including(rows, layout.blank)
            rows = screened(rows, screen.bounds(settings.max_deviation))
        if not past.count and (start := opening.n_left_out(rows, layout)):
            rows, weights = rows[start:], weights[start:]
        # An event with values in one view alone says nothing of how the views move together.
        if (usable := moments.relating_views(rows, layout.view)) is not None:
            rows, weights = rows[usable], weights[usable]
        if not len(rows):
            return self.but(marginals=past, screen=screen), Block.empty(past, layout, settings)

        block = _centred(rows, weights, past, layout, settings)
        if scatter is not None and block.marginals.is_incomplete and block.marginals.has_gaps.any():
            return self._with_gaps(block, past, screen, scatter)
        if scatter is not None and is_kept:
            newcomers = newcomers.starting(block)
        return Stream(block.marginals, screen, newcomers), block

    def _with_gaps(
        self, block: Block, past: Marginals, screen: Screen, scatter: Covariances
    ) -> tuple[Stream, Block]:
        """`digest`, with the block as the joint model sees it."""
        after, rows, weights = block.marginals, block.values, block.weights
        present = np.asfortranarray(rows == rows)
        support = block.decay * past.support + weights @ present
        is_modelled = past.is_known & after.is_enough(support)
        newcomers = self.newcomers.beside(past).including(block, is_modelled)
        due, kept = newcomers.due(after, past.count)
        is_well_observed = (TIER_RATIO * support > after.weight) & present.all(axis=0)
        if past.estimates and is_well_observed[past.is_known].all() and not due.any():
            block = _as_complete(block, past)
            return Stream(block.marginals, screen, newcomers.after_fitting(due)), block

        before = Joint.of(past, scatter.dense(len(block.layout)), origin=after.mean)
        joint, filled = before.after_block(rows, weights, block.decay, support, after)
        if due.any():
            joint = joint.refitted(due, newcomers.rows[kept], newcomers.weights[kept], after)
        absent = ~present.any(axis=0) & ~due
        absentees, joint = self.absentees.reviewed(before, joint, absent, after)
        block = replace(
            block,
            make_rows=partial(joint.centred, filled, weights),
            marginals=after.but(estimates=joint.estimates()),
            scatter=Scatter(packed(joint.moments.covariance) * after.weight),
        )
        return Stream(block.marginals, screen, newcomers.after_fitting(due), absentees), block


def _centred(
    rows: Floats, weights: Floats, past: Marginals, layout: Layout, settings: Settings
) -> Block:
    """Welford's update, of each feature by its own values."""
    faded = moments.faded(weights, settings.fading)
    update = rows, faded.on_arrival, faded.decays, past.stats
    marginals = past.after(faded, len(rows), moments.updated_stats(*update))
    residuals = partial(moments.residuals, *update)
    ridge, fading = settings.ridge, settings.fading
    return Block(
        residuals, faded.decay, rows, weights, faded.weights, marginals, layout, ridge, fading
    )


def _as_complete(block: Block, past: Marginals) -> Block:
    """A block without a gap in the modelled features is a plain update, in O(d²) for each row."""
    after, old, known = block.marginals, past.estimates, past.is_known
    weight = block.decay * past.weight
    rows, mean = moments.recentred(block.values, block.weights, old.mean, weight)
    rows *= known
    estimates = old.but(
        mean=np.where(known, mean, after.mean),
        variance=(weight * old.variance + np.vecdot(rows.T, rows.T)) / after.weight,
        support=(block.decay * old.support + (after.weight - weight)) * known,
    )
    return replace(block, make_rows=rows.view, marginals=after.but(estimates=estimates))
