"""Naming the figures that are in a feature's own units, such as its mean."""

from __future__ import annotations

from collections.abc import Hashable

from river_cca.common.arrays import Flags
from river_cca.input.schema import Schema
from river_cca.results.snapshot import Snapshot


def has_value(schema: Schema, snapshot: Snapshot) -> Flags:
    """For each slot, whether it had a value at the last solve.

    If an absent key means 0, then a feature that is newer than that solve had been 0 so far.
    """
    flags = schema.layout.zero_filled.copy()
    flags[: len(snapshot.has_value)] = snapshot.has_value
    return flags


def means(schema: Schema, snapshot: Snapshot, view: int) -> dict[Hashable, float]:
    """One view's means by name, but for the features that had no value."""
    is_known = has_value(schema, snapshot)[schema.layout.slots[view]]
    entries = zip(schema.by_feature(snapshot.mean, view).items(), is_known, strict=True)
    return {name: mean for (name, mean), is_kept in entries if is_kept}
