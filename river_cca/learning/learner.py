"""The interface between an estimator and its numerics: learn rows, and keep a snapshot to read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar, Protocol

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, place_among
from river_cca.common.layout import Layout
from river_cca.common.limits import SUM_ERROR
from river_cca.common.state import Stateful
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Source
from river_cca.learning.pending import Waiting
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.marginals import Marginals, effective_samples
from river_cca.streaming.settings import Settings

# A solver's slow choices last for one renewal per this many events learned, within these bounds.
# At the default staleness, they are made again each time a short stream grows by half, and each
# time a long one grows eightfold or has forgotten all twice over. More often would cost more than
# all the other solves, for a choice that seldom changes.
EVENTS_PER_RENEWAL, FEWEST_RENEWALS, MOST_RENEWALS = 25, 8, 42
# They also last until there is an event for this many features. Held-out events then say little,
# and the search would take most of a wide stream's start.
FEATURES_PER_EVENT = 2
NO_BOUNDS = np.zeros((2, 0))


class Intake(Protocol):
    """A shortcut that learns ordinary input and is True, or changes nothing and is False.

    It is `kernels.events.Intake`, or `kernels.sparse.Intake` for text. MSG and MEG wrap the first
    in a `WorkingIntake`, and the monitor in a `JudgingIntake`.
    """

    def take(self, x: Any, y: Any, w: Any) -> bool: ...

    def take_many(self, X: Any, y: Any, w: Any) -> bool: ...


class Outlet(Protocol):
    """A shortcut that gives the scores of ordinary input, or None.

    It is `kernels.events.Outlet`, or `kernels.sparse.Outlet` for text.
    """

    def give(self, x: Any) -> dict[Any, float] | None: ...

    def give_many(self, X: Any) -> Floats | None: ...


class Learner(Stateful, ABC):
    """The estimator calls the methods that learn under `atomically`."""

    saved: ClassVar[tuple[str, ...]] = (
        "layout",
        "snapshot",
        "snapshot_choices_staleness",
        "snapshot_is_outdated",
        "spiked_slot",
        "n_done",
        "unseen_offset",
    )
    pending: Waiting

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.layout = Layout(settings.n_views)
        self.snapshot = Snapshot.empty(settings.k or 0, self.layout)
        # The sum of the shares of new events at each renewal since the slow choices were made.
        self.snapshot_choices_staleness = 0.0
        self.snapshot_is_outdated = False  # whether the snapshot is stale, however recent
        self.spiked_slot = -1  # the slot of the first feature that one value came to dominate
        self.n_done = 0  # the events that are not pending
        self.unseen_offset = 0.0  # `unseen`, less the pending weight

    # Learning

    @property
    def n_samples(self) -> int:
        return self.n_done + len(self.pending)

    def grow(self, layout: Layout) -> None:
        """Add features, as if they had been absent from every event so far."""
        self.layout = layout

    def push(self, slots: Ints, values: Floats, weight: float) -> None:
        """Learn one event of positive weight. A negative slot is to be ignored."""
        self.push_many(events.filled(self.layout.blank, slots, values)[None], np.array([weight]))

    def spare_rows(self, height: int) -> Floats:
        """The best place to write the rows for the next `push_many`."""
        return np.empty((height, len(self.layout)))

    @abstractmethod
    def push_many(self, rows: Floats, weights: Floats) -> None:
        """Learn dense rows of positive weight. NaN marks a missing value."""

    def skip(self, count: int) -> None:
        """Count events whose target is missing, and learn nothing from them."""
        self.n_done += count

    def forgotten(self) -> Flags | None:
        """For each slot, whether it could go at no loss. None if this learner lets none go."""
        return None

    def keep(self, slots: Ints, layout: Layout) -> None:
        """Let the other slots go, which are `forgotten`. These then make up the `layout`."""
        self.layout, self.spiked_slot = layout, place_among(self.spiked_slot, slots)
        self.snapshot, self.snapshot_is_outdated = self.snapshot.remnant(slots), True

    @abstractmethod
    def settle(self) -> None:
        """Finish learning the events so far, because the settings are about to change."""

    # Reading

    @property
    def n_effective(self) -> float:
        """The effective number of samples, if a weight of w counts as w repeats."""
        return effective_samples(self.marginals.weight, self.settings.fading, self.pending.weight)

    @property
    @abstractmethod
    def marginals(self) -> Marginals:
        """Of the events that are not pending."""

    @property
    def unseen(self) -> float:
        """The weight learned since the snapshot."""
        return self.unseen_offset + self.pending.weight

    @abstractmethod
    def solve(self, previous: Snapshot | None) -> Snapshot:
        """The current answer, with arbitrary signs. It may reuse the choices of `previous`."""

    def mark_seen(self) -> None:
        """Set `unseen` to 0."""
        self.unseen_offset = -self.pending.weight

    @property
    def bounds(self) -> Floats:
        """Rows of the lowest and the highest values that are not wild, for the leading slots."""
        return NO_BOUNDS

    @property
    def shelf_life(self) -> float:
        """How much more weight can be learned before the snapshot is stale.

        It is stale once the share `max_staleness` of the remembered events is newer than it.
        """
        n = self._n_informative
        room = self._room(n, self.unseen)
        return room if self.snapshot.n_found else min(room, n)  # so that the engine gets to look

    @property
    def _n_informative(self) -> float:
        """The remembered events from which there was anything to learn."""
        return self.n_effective

    def _room(self, n: float, unseen: float) -> float:
        staleness = self.settings.max_staleness * (1 - SUM_ERROR)
        room = staleness * n - unseen
        # Without forgetting, each event also adds to what is allowed.
        return room if self.settings.fading else room / (1 - staleness)

    def read(self) -> Snapshot:
        """The snapshot, renewed first if it is stale."""
        n, unseen = self._n_informative, self.unseen
        if n and (self.snapshot_is_outdated or (unseen and self._room(n, unseen) <= 0)):
            self.renew(self._next_choices_staleness(unseen / n))
        return self.snapshot

    def _next_choices_staleness(self, share: float) -> float:
        """0 if the next solve must start afresh, as when the `share` of new events is most."""
        most = self.settings.max_staleness
        if 2 * share >= 1 or not most:
            return 0.0
        staleness = self.snapshot_choices_staleness + share
        if not self.snapshot.choices:
            return 0.0 if self.snapshot_is_outdated else staleness
        if FEATURES_PER_EVENT * self.n_samples < len(self.layout):
            return staleness
        renewals = min(max(self.n_samples / EVENTS_PER_RENEWAL, FEWEST_RENEWALS), MOST_RENEWALS)
        return 0.0 if staleness >= renewals * most else staleness

    def renew(self, staleness: float = 0.0) -> None:
        """Solve now. With no `staleness` of the choices, only the signs owe to earlier reads."""
        if staleness or self.n_effective:
            self._adopt(self.solve(self.snapshot if staleness else None), staleness)
            self.mark_seen()

    def _adopt(self, snapshot: Snapshot, staleness: float) -> None:
        self.snapshot = snapshot.aligned(self.snapshot, self.settings.steady)
        self.snapshot_choices_staleness, self.snapshot_is_outdated = staleness, False

    # Shortcuts for ordinary events. Each holds until the learner is next changed by another route.

    def intake(self, source: Source) -> Intake | None:
        return None

    def outlet(self, source: Source, keys: tuple[Hashable, ...]) -> Outlet | None:
        """An event's scores are given under `keys`, and a table's in as many columns."""
        return None
