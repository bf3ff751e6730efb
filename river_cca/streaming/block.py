"""What a solver is given: a block of centred events, and each view's part of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.kernels import moments
from river_cca.streaming.gaussian import Gaussian
from river_cca.streaming.marginals import Marginals, effective_samples
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.settings import Ridge, Settings


@dataclass(frozen=True)
class View:
    """One view's part of a block. Arrays have an entry or a column for each of its features."""

    slots: Ints
    live: Ints  # the positions of the features that vary
    variance: Floats  # includes `nugget`; 0 for a constant feature
    nugget: Floats  # what was added to hold up the variance of a stuck feature
    l2: float  # as given, or else d/n
    unit: Floats  # what `l2` multiplies: by default, more for a rare feature; 0 for a constant one
    fixed_ridge: Floats  # the part of the default ridge that stays when `l2` is scaled down
    joint_rows: Floats  # of all views

    @cached_property
    def rows(self) -> Floats:
        return self.joint_rows.take(self.slots, axis=1)

    @property
    def ridge(self) -> Floats:
        return self.l2 * self.unit + self.fixed_ridge


@dataclass(eq=False)  # to freeze it would take longer than to centre a small block
class Block:
    """Centred events, scaled so that the scatter matrix follows S ← decay·S + rowsᵀ rows.

    Gaps can change S by more than that, and `scatter` then holds the new S. `Scatter.updated` does
    whichever applies. A block never changes, so a solver may keep it.
    """

    make_rows: Callable[[], Floats]  # the exact solver seldom needs them
    decay: float
    values: Floats  # the events before centring, with NaN in their gaps
    given_weights: Floats  # of those events
    weights: Floats  # the same, as faded by the end of the block
    marginals: Marginals  # of the stream, up to and including these events
    layout: Layout
    ridge: Ridge
    fading: float | None
    scatter: Scatter | None = None

    @classmethod
    def empty(cls, marginals: Marginals, layout: Layout, settings: Settings) -> Block:
        """No events, after those of `marginals`."""
        rows, weights = np.zeros((0, len(layout))), np.zeros(0)
        marginals, ridge, fading = marginals.grown(layout), settings.ridge, settings.fading
        return cls(rows.view, 1.0, rows, weights, weights, marginals, layout, ridge, fading)

    @cached_property
    def rows(self) -> Floats:
        return self.make_rows()

    @property
    def weight(self) -> float:
        """S / weight is the covariance."""
        return self.marginals.weight

    @property
    def count(self) -> int:
        return self.marginals.count

    @property
    def n_effective(self) -> float:
        return effective_samples(self.weight, self.fading)

    @cached_property
    def sample_size(self) -> float:
        """The n of the default ridge."""
        return self.marginals.sample_size(self.fading)

    def _ridges_under(self, multiplier: float) -> tuple[Floats, Floats, Floats]:
        marginals, layout, ridge = self.marginals, self.layout, self.ridge
        features = marginals.spreads, layout.view, layout.n_views
        setting = self.sample_size or 1.0, multiplier, ridge.scale
        if not isinstance(ridge.l2, tuple):
            return moments.ridges(*features, ridge.l2, *setting)
        ridges, levels, parts = moments.ridges(*features, 1.0, *setting)
        return ridges * np.take(ridge.l2, layout.view), levels * ridge.l2, parts

    @cached_property
    def _usual_ridges(self) -> tuple[Floats, Floats, Floats]:
        return self._ridges_under(1.0)

    @property
    def ridges(self) -> Floats:
        """What is added to each feature's variance."""
        return self._usual_ridges[0]

    @property
    def l2(self) -> Floats:
        """For each view: as given, or else d/n."""
        return self._usual_ridges[1]

    @property
    def ridge_parts(self) -> tuple[Floats, Floats]:
        """Each feature's unit and fixed ridge, as `View` describes them."""
        unit, fixed_ridge = self._usual_ridges[2]
        return unit, fixed_ridge

    def scaled_ridges(self, multiplier: float) -> Floats:
        """`ridges`, if `l2` is multiplied by this."""
        return self._ridges_under(multiplier)[0]

    @cached_property
    def live(self) -> tuple[Ints, ...]:
        """For each view, the slots of the features that vary."""
        return moments.where_positive(self.marginals.variance, self.layout.slots)

    @cached_property
    def live_confounders(self) -> Ints:
        slots = self.layout.confounders
        return slots[self.marginals.variance[slots] > 0]

    @cached_property
    def observed_values(self) -> Floats:
        """`values` with each gap filled from its own view alone, so that it echoes no relation.

        The confounders count as part of each view, and an event that lacks one is put at the mean:
        its views would agree through what is missing. An unknown feature is NaN throughout.
        """
        if not self.marginals.is_incomplete:
            return self.values
        values, mean = self.values, self.marginals.mean
        if len(confounders := self.live_confounders):
            lacks_one = np.isnan(values[:, confounders]).any(axis=1, keepdims=True)
            values = np.where(lacks_one, mean, values)
        is_known = self.marginals.is_known
        if self.scatter is not None:
            values = mean + self.filled_within_views(values - mean)
        if moments.has_gaps(values):
            values = np.where(np.isnan(values), mean, values)
        return values if is_known.all() else np.where(is_known, values, np.nan)

    def filled_within_views(self, deviations: Floats) -> Floats:
        """Rows about the mean, with each gap as its own view and the confounders predict."""
        assert self.scatter is not None
        covariance = self.scatter.as_covariance(self)
        for own in self.live:
            slots = np.concatenate([own, self.live_confounders])
            if moments.has_gaps(deviations.take(own, axis=1)):
                model = Gaussian(slots, np.zeros(len(slots)), covariance.part(slots, slots))
                deviations = model.fill(deviations)[0]
        return deviations

    @cached_property
    def observed_rows(self) -> Floats:
        """Like `rows`, from `observed_values`."""
        if self.scatter is None:
            return self.rows
        deviations = np.nan_to_num(self.observed_values - self.marginals.mean)
        return deviations * np.sqrt(self.weights)[:, None]

    @cached_property
    def views(self) -> tuple[View, ...]:
        table = np.array([self.marginals.variance, self.marginals.nugget, *self.ridge_parts])
        views = []
        for slots, l2 in zip(self.layout.slots, self.l2.tolist(), strict=True):
            variance, nugget, unit, fixed_ridge = table.take(slots, axis=1)
            live = variance.nonzero()[0]
            views.append(View(slots, live, variance, nugget, l2, unit, fixed_ridge, self.rows))
        return tuple(views)
