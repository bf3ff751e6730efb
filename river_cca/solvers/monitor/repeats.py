"""Tells a frozen feed from a plant that often repeats itself, by the length of the run."""

from __future__ import annotations

import zlib

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.state import Value

# A run that is less likely than this is a freeze. A higher level would notice one sooner, and a
# lower one would take fewer quiet spells for one.
FREEZE_LEVEL = 1e-6


class Repeats(Value):
    """Counts the events that equal the one before. It stops counting during a freeze."""

    saved = ("last", "run", "n_repeats", "n_events", "has_frozen")

    def __init__(self) -> None:
        self.last = -1  # the checksum of the latest event
        self.run = self.n_repeats = self.n_events = 0
        self.has_frozen = False  # ever

    @property
    def is_frozen(self) -> bool:
        chance = (self.n_repeats + 1) / (self.n_events + 2)  # Laplace's rule of succession
        return chance**self.run < FREEZE_LEVEL

    def including(self, row: Floats) -> Repeats:
        last = zlib.crc32(row.tobytes())
        if last != self.last or np.isnan(row).all():  # an outage repeats no reading
            return self.but(last=last, run=0, n_events=self.n_events + 1)
        if self.is_frozen:
            return self.but(has_frozen=True)
        return self.but(run=self.run + 1, n_repeats=self.n_repeats + 1, n_events=self.n_events + 1)
