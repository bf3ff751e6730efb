"""Naming the figures that are in a feature's own units, such as its mean."""

from __future__ import annotations

from collections.abc import Hashable

from river_cca.common.arrays import Floats
from river_cca.estimators.base import Model


class Centred(Model):
    """A model that tells where its features are centred."""

    def _with_values(self, values: Floats, view: int) -> dict[Hashable, float]:
        """One view's entries by name, but for the features that had no value at the last solve.

        If an absent key means 0, then a feature that is newer than that solve had been 0 so far.
        """
        layout, known = self._learner.layout, self._learner.snapshot.has_value
        has_value = layout.zero_filled.copy()
        has_value[: len(known)] = known
        entries = zip(self._by_feature(values, view).items(), layout.slots[view], strict=True)
        return {name: value for (name, value), slot in entries if has_value[slot]}
