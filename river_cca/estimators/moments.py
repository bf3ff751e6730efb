"""What the estimators over the exact solver share: windows, whole batches and merging."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from river_cca.estimators.base import Model
from river_cca.input.frames import Batch
from river_cca.input.schema import Draft
from river_cca.input.selection import Selector
from river_cca.solvers.exact import merging
from river_cca.solvers.exact.solver import Exact
from river_cca.streaming.learner import Learner, StreamLearner
from river_cca.streaming.stream import Ridge
from river_cca.streaming.window import WindowLearner

SMALLEST_WHOLE_BATCH = 64  # fewer rows are quicker one at a time


class ExactModel(Model):
    def __init__(
        self,
        n_components: int = 2,
        x_features: Selector | None = None,
        y_features: Selector | None = None,
        l2: float | None = None,
        scale: bool = True,
        absent: str = "zero",
        fading_factor: float | None = None,
        max_staleness: float = 0.05,
        max_features: int | None = None,
        window_size: int | None = None,
    ) -> None:
        self.window_size = window_size
        super().__init__(
            n_components, x_features, y_features, l2, scale, absent,
            fading_factor, max_staleness, max_features,
        )  # fmt: skip

    def _make_learner(self, ridge: Ridge) -> Learner:
        k = self.n_components
        if self.window_size:
            return WindowLearner(k, ridge, self.window_size)
        return StreamLearner(k, Exact(k), ridge, self.fading_factor)

    def _moments(self) -> StreamLearner[Exact]:
        """The learner that holds the moments; for a window, one made for the occasion."""
        learner = self._learner
        if isinstance(learner, WindowLearner):
            return learner.refit()
        assert isinstance(learner, StreamLearner)
        return learner

    def _learn_batch(self, draft: Draft, batch: Batch) -> None:
        """In one product, unless missing values or forgetting make the order of rows matter."""
        summary = None
        if (
            len(batch.weights) >= SMALLEST_WHOLE_BATCH
            and not (self.fading_factor or self.window_size)
            and batch.is_plain
            and merging.is_complete(self._moments())
            and (all(draft.zero_filled) or not self._n_samples)
        ):
            summary = merging.summarise([part.values for part in batch.parts])
        if summary is None:
            super()._learn_batch(draft, batch)
        else:
            self._commit(draft)
            merging.absorb(self._moments(), summary, batch.slots)

    def merge(self, other: Self, *, exact: bool = True) -> None:
        """Fold in another model, as if its events had followed this one's. `other` is unchanged.

        Parameters
        ----------
        other
            A model with the same parameters, and without fading or a window.
        exact
            A missing value takes the running mean, and `other`'s running means knew nothing of
            this model's events. So missing values make a merge differ slightly from one pass,
            and it is refused unless `exact` is False.

        """
        self._check_mergeable(other)
        self._fold(other, exact)

    def _fold(self, other: Self, exact: bool) -> None:
        if not other._n_samples:
            return
        draft = Draft(self._schema)
        slots = draft.adopt(other._schema)
        ours, theirs = self._moments(), other._moments()
        absent_is_missing = np.delete(draft.blank(), slots).any() or not all(draft.zero_filled)
        has_gaps = absent_is_missing or theirs.stream.has_gaps or not merging.is_complete(ours)
        if exact and has_gaps and self._n_samples:
            raise ValueError(
                "Cannot merge exactly: there are missing values (None, NaN, or absent keys under "
                "absent='mean'), and each model filled them from its own running means. "
                "Pass exact=False to accept that."
            )
        summary = merging.summary_of(theirs)
        ours.grow(*self._schema.commit(draft))
        merging.absorb(ours, summary, slots)
        self._n_samples += other._n_samples
        ours.unseen = ours.n_effective  # the next read is current, however small `other` was

    def _check_mergeable(self, other: Any) -> None:
        if type(other) is not type(self):
            raise ValueError(f"Cannot merge a {type(other).__name__} into a {type(self).__name__}.")
        for name in ("fading_factor", "window_size"):
            if getattr(self, name) or getattr(other, name):
                raise ValueError(
                    f"Cannot merge models with a {name}: what they forget depends on the order "
                    "of all events, which neither model knows."
                )
        theirs = other._get_params()
        for name, value in self._get_params().items():
            if not _same(value, theirs[name]):
                raise ValueError(
                    f"Cannot merge models with different parameters: {name} is {value!r} here "
                    f"and {theirs[name]!r} in the other."
                )


def _same(first: Any, second: Any) -> bool:
    """Equality, where names may come in any order and in any kind of collection."""
    if all(hasattr(v, "__len__") and not isinstance(v, str) for v in (first, second)):
        return set(first) == set(second)
    return bool(first == second)
