"""Names by which solvers written for version 0.2 read a block."""

from __future__ import annotations

from operator import attrgetter

from river_cca.streaming.block import Block, View
from river_cca.streaming.marginals import Marginals

FORMER_NAMES = [
    (View, "prop", property(attrgetter("nugget"))),
    (View, "guard", property(attrgetter("fixed_ridge"))),
    (Marginals, "prop", property(attrgetter("nugget"))),
    # Both were None unless gaps changed the scatter, which `Block.scatter` now holds whole.
    (Block, "revision", None),
    (Block, "uncertainty", None),
]


def install() -> None:
    for owner, name, value in FORMER_NAMES:
        setattr(owner, name, value)
