"""Noticing that an absent key does not mean what `absent` says.

A word that is left out is 0, and a reading that is left out is missing. The values that a key has
when it is there tell the two apart, so a few events are sampled, and each key is judged on them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, place_among
from river_cca.common.state import Stateful, masked, unmasked

ABSENT = math.inf  # in a row, where NaN is a key that was given without a value
SAMPLE_SIZE = 64  # events. More would judge rarer keys, and keep the intake closed for longer
FEWEST_VALUES = 12  # of a key; fewer have no deciles
MOST_KEYS = 4096  # the first to arrive are sampled, so that a wide stream's sample stays small
# A reading's lowest decile is this many times as far from 0 as from its highest, and more if it has
# few values. That is a mean of four standard deviations. A count is never so far out, unless it is
# hardly ever 0.
CLEARANCE = 1.1
# Where over this share of the keys is absent, and ever other ones, most are words or pixels. A
# reading among them needs so many times the clearance.
SPARSE_ABOVE, SPARSE_CAUTION = 1 / 3, 3.0
# A key that is always 1 is a category if it is absent from this share of the events. A constant
# sensor's gaps are fewer.
CATEGORY_ABSENCE = 0.4


class Absences(Stateful):
    """Keys are known by their index in the schema."""

    saved = ("is_sampling", "n_first_keys", "readings", "culprit")

    def __init__(self) -> None:
        self.is_sampling = True
        self.sample: list[Floats] = []  # a row for each event, over the keys of its time
        self.n_first_keys = 0  # the later ones were absent from the first event
        self.readings: Ints = np.zeros(0, np.intp)  # the keys for which 0 is out of the question
        self.culprit = -1  # the first key that was absent in the wrong sense

    def note_keys(self, indices: Ints) -> None:
        """Of an event or a table that is learned."""
        if self.culprit < 0:
            self.culprit = first_lacking(self.readings, indices)

    def note_rows(self, rows: Floats, zero_filled: Flags) -> None:
        """Add to the sample, which is judged each time that it has doubled."""
        before = len(self.sample)
        self.n_first_keys = self.n_first_keys or rows.shape[1]
        self.sample = [*self.sample, *rows[: SAMPLE_SIZE - before, :MOST_KEYS].copy()]
        if len(self.sample).bit_length() > before.bit_length():
            self.judge(zero_filled, 1 << len(self.sample).bit_length() - 1)
        if len(self.sample) == SAMPLE_SIZE:
            self.is_sampling, self.sample = False, []

    def explains(self, key: int) -> bool:
        """Whether a wild value of this key may well be the 0 of its absence."""
        return self.culprit >= 0 and key in self.readings

    def judge(self, zero_filled: Flags, n_events: int = SAMPLE_SIZE) -> None:
        """Find the readings, and any culprit. `zero_filled` has an entry for each key."""
        if len(self.sample) < FEWEST_VALUES or self.culprit >= 0:
            return
        table = self._table()[:n_events]
        absence = (table == ABSENT).mean(axis=0)
        keys = np.flatnonzero(np.isfinite(table).sum(axis=0) >= FEWEST_VALUES)
        is_reading, is_flag = _kinds(table[:, keys], table == ABSENT)
        is_reading &= zero_filled[keys]
        is_late = keys >= self.n_first_keys
        culprits = is_reading & (is_late | (absence[keys] > 0))
        culprits |= is_flag & ~zero_filled[keys] & (is_late | (absence[keys] >= CATEGORY_ABSENCE))
        self.readings = keys[is_reading]
        self.culprit = min(keys[culprits].tolist(), default=-1)

    def _table(self) -> Floats:
        table = np.full((len(self.sample), max(map(len, self.sample), default=0)), ABSENT)
        for row, values in zip(table, self.sample, strict=True):
            row[: len(values)] = values
        return table

    def absorb(self, other: Absences, keys: Ints, n_own_keys: int) -> None:
        """For a merge. `keys` has the index here of each of the other's keys."""
        theirs = keys[other.readings]
        culprits = [self.culprit, int(keys[other.culprit]) if other.culprit >= 0 else -1]
        if n_own_keys:
            culprits += [first_lacking(self.readings, keys), *theirs[theirs >= n_own_keys].tolist()]
        self.culprit = next((key for key in culprits if key >= 0), -1)
        self.readings = np.union1d(self.readings, theirs)
        self.n_first_keys = self.n_first_keys or len(keys)

    def keep(self, keys: Ints) -> None:
        """Let the other keys go."""
        self.sample = [columns_at(row, keys) for row in self.sample]
        self.n_first_keys = int(keys.searchsorted(self.n_first_keys))
        self.readings = np.isin(keys, self.readings).nonzero()[0]
        self.culprit = place_among(self.culprit, keys)

    def state(self) -> dict[str, Any]:
        table = self._table()
        is_absent = table == ABSENT
        sample = {"values": masked(np.where(is_absent, 0.0, table)), "is_absent": is_absent}
        return super().state() | {"sample": sample}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        sample = state["sample"]
        self.sample = list(np.where(sample["is_absent"], ABSENT, unmasked(sample["values"])))


def first_lacking(keys: Ints, indices: Ints) -> int:
    """The first of `keys` that is not among `indices`, or −1."""
    return min(set(keys.tolist()).difference(indices.tolist()), default=-1) if len(keys) else -1


def _kinds(table: Floats, is_absent: Flags) -> tuple[Flags, Flags]:
    """For each column, whether it is a reading, and whether it is nearly always 1.

    `is_absent` has a row for each event, and covers the other keys too.
    """
    columns, counts = np.sort(table.T), np.isfinite(table).sum(axis=0)  # the values come first
    tail, each = counts // 10, np.arange(len(counts))
    low, middle, high = (columns[each, at] for at in (tail, counts // 2, counts - 1 - tail))
    least = CLEARANCE * np.sqrt(SAMPLE_SIZE / counts) * (high - low)
    is_reading = high > low
    if is_absent.sum() > SPARSE_ABOVE * is_absent.size:
        is_reading &= np.abs(middle) > 1  # the normalised weights of words can be much alike
        if 2 * len(np.unique(is_absent, axis=0)) > len(is_absent):  # so not sensors taking turns
            least *= SPARSE_CAUTION
    is_reading &= np.maximum(low, -high) > least
    return is_reading, (low == 1) & (high == 1)
