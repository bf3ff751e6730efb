"""The names that solvers written for version 0.2 use, and that the package no longer does."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.learning.solver import Solver
from river_cca.streaming.block import Block, View
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.scatter import Scatter, packed


class Revision:
    """Such a solver revises its scatter, adds a block's rows, and then adds its `uncertainty`.

    Where gaps give a block a whole new scatter, this revision erases the old one, and the
    uncertainty is all of the new one that the rows do not bring.
    """

    def __init__(self, block: Block) -> None:
        size = len(block.layout)
        self.slots, self.mix, self.noise = np.arange(size), np.zeros((size, size)), np.zeros(size)
        self.mean = block.marginals.mean
        self.weight = (block.weight - float(block.weights.sum())) / (block.decay or 1.0)

    def applied(self, scatter: Floats, weight: float) -> Floats:
        return np.zeros(scatter.shape)


def _revision(block: Block) -> Revision | None:
    return None if block.scatter is None else Revision(block)


def _uncertainty(block: Block) -> Floats | None:
    if block.scatter is None:
        return None
    return block.scatter.packed - packed(block.rows.T @ block.rows)


def _revised(scatter: Scatter, revision: Revision, weight: float) -> Scatter:
    return Scatter(packed(revision.applied(scatter.dense(len(revision.slots)), weight)))


FORMER_NAMES = [
    (View, "prop", property(attrgetter("nugget"))),
    (View, "guard", property(attrgetter("fixed_ridge"))),
    (Marginals, "prop", property(attrgetter("nugget"))),
    (Block, "revision", property(_revision)),
    (Block, "uncertainty", property(_uncertainty)),
    (Scatter, "revised", _revised),
    # These only moved work from one event to another, and nothing calls them now.
    (Solver, "prepare", lambda self, pending, previous: None),
    (Solver, "n_busy_events", lambda self, block_size, layout: 0),
]


def install() -> None:
    for owner, name, value in FORMER_NAMES:
        setattr(owner, name, value)
