"""Pooling two sets of events, by the pairwise update of means and scatter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from river_cca.common.arrays import Ints
from river_cca.common.layout import Layout
from river_cca.streaming.block import Block
from river_cca.streaming.gaps.joint import Joint
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.scatter import Scatter, packed
from river_cca.streaming.segments import Segments
from river_cca.streaming.settings import Settings
from river_cca.streaming.stream import Stream


@dataclass(frozen=True)
class Summary:
    """All that the exact solver knows of a set of events."""

    stream: Stream
    scatter: Scatter
    segments: Segments

    def moved(self, slots: Ints, layout: Layout) -> Summary:
        """In a wider layout, where its features are at `slots`. The others were absent."""
        sources = np.full(len(layout), len(slots))  # beyond the matrix, where it is zero
        sources[slots] = np.arange(len(slots))
        segments = self.segments.but(
            parts=[part.moved(sources, layout.blank) for part in self.segments.parts]
        )
        return Summary(self.stream.moved(slots, layout), self.scatter.moved(sources), segments)


def pooled(first: Summary, second: Summary, layout: Layout) -> Summary:
    """The summary of both sets of events, which share the layout. The second is the later."""
    ours, theirs = first.stream.marginals, second.stream.marginals
    if not ours.weight or not theirs.weight:
        return first if ours.weight else second
    marginals, earlier, later = ours.pooled(theirs), first.segments, second.segments
    if marginals.has_gaps.any():
        stream, scatter = _pooled_with_gaps(first, second, marginals, layout)
        joint = replace(Block.empty(stream.marginals, layout, Settings()), scatter=scatter)
        earlier, later = earlier.caught_up(joint), later.caught_up(joint)
    else:
        between = ours.offset_of(theirs) * np.sqrt(ours.weight * theirs.weight / marginals.weight)
        scatter = (first.scatter + second.scatter).with_rows(between[None])
        stream = Stream(marginals, second.stream.screen)
    return Summary(stream, scatter, earlier.followed_by(later))


def _pooled_with_gaps(
    first: Summary, second: Summary, marginals: Marginals, layout: Layout
) -> tuple[Stream, Scatter]:
    ours, theirs = (
        Joint.of(part.stream.marginals, part.scatter.dense(len(layout)), origin=marginals.mean)
        for part in (first, second)
    )
    joint = ours.pooled(theirs, marginals)
    newcomers = first.stream.newcomers.beside(first.stream.marginals)
    newcomers = newcomers.pooled(second.stream.newcomers, layout.blank)
    features, kept = newcomers.due(marginals, first.stream.marginals.count)
    if features.any():
        joint = joint.refitted(features, newcomers.rows[kept], newcomers.weights[kept], marginals)
    absent = (theirs.support == 0) & ~features
    absentees, joint = first.stream.absentees.reviewed(ours, joint, absent, marginals)
    stream = second.stream.but(
        marginals=marginals.but(estimates=joint.estimates()),
        newcomers=newcomers.after_fitting(features),
        absentees=absentees,
    )
    return stream, Scatter(packed(joint.moments.covariance) * marginals.weight)
