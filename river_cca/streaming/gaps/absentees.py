"""The features that have stopped reporting, with the joint law as it was when they did.

The chain keeps only the present law, so it takes each regression to have been fitted on that, and
`extrapolation` sees a jump only as it happens. A feature that grows slowly, as the time does, is
never far from the law of the block before. So whenever the features that still report have outgrown
the latest law here, there is a review: the absentees are regressed on them afresh from their own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, padded
from river_cca.common.state import Value
from river_cca.streaming.gaps.chain import Moments
from river_cca.streaming.gaps.joint import Joint
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.scatter import Scatter, packed

# Each costs a matrix. Beyond it the oldest cohort joins the newest, and its slopes are then judged
# by the growth since, which is a weaker test.
MOST_COHORTS = 4


class Absentees(Value):
    """Arrays have a row for each cohort, oldest first: those that a review found newly absent.

    The last has the law of the latest review, even if it has no members.
    """

    saved = ("cohorts", "means", "covariances")

    def __init__(self) -> None:
        self.cohorts: Flags = np.zeros((0, 0), bool)  # the members that have had no value since
        self.means = np.zeros((0, 0))
        self.covariances = np.zeros((0, 0))  # packed

    def reviewed(
        self, before: Joint, after: Joint, absent: Flags, marginals: Marginals
    ) -> tuple[Absentees, Joint]:
        """After a step of the model, in which the `absent` features had no value."""
        absent = absent & (before.support > 0) & (after.support > 0)
        if not absent.any():
            return NO_ABSENTEES, after
        kept = self.but(cohorts=padded(self.cohorts, len(self.cohorts), len(absent)) & absent)
        if not kept.cohorts.any():
            kept = kept._with_cohort(absent, before)
        order = np.flatnonzero((after.support > 0) & ~kept.cohorts.any(axis=0))
        model = after.moments.at(order)
        if not model.has_outgrown(kept._law(-1, after.origin).at(order)):
            return kept, after

        counts = marginals.in_events(after.support)
        for cohort in np.flatnonzero(kept.cohorts.any(axis=1))[::-1]:
            order = np.concatenate([order, np.flatnonzero(kept.cohorts[cohort])])
            model = model.extended(kept._law(cohort, after.origin).at(order), counts[order])
        after = replace(after, moments=model.placed(order, len(absent)))
        return kept._with_cohort(absent, after), after

    def at(self, slots: Ints) -> Absentees:
        if not len(self.cohorts):
            return self
        return self.but(
            cohorts=columns_at(self.cohorts, slots),
            means=columns_at(self.means, slots),
            covariances=np.array([Scatter(law).at(slots).packed for law in self.covariances]),
        )

    def _law(self, cohort: int, origin: Floats) -> Moments:
        """About `origin`. Features that have arrived since were constant."""
        mean = padded(self.means[cohort], len(origin)) - origin
        return Moments(mean, Scatter(self.covariances[cohort]).dense(len(origin)))

    def _with_cohort(self, absent: Flags, joint: Joint) -> Absentees:
        """With this law, for the absent features that have none; and without the empty cohorts."""
        kept = np.flatnonzero(self.cohorts.any(axis=1))[1 - MOST_COHORTS :]

        def appended(table: Floats, row: Floats) -> Floats:
            return np.vstack([padded(table[kept], len(kept), len(row)), row])

        return self.but(
            cohorts=np.vstack([self.cohorts[kept], absent & ~self.cohorts[kept].any(axis=0)]),
            means=appended(self.means, joint.origin + joint.moments.mean),
            covariances=appended(self.covariances, packed(joint.moments.covariance)),
        )


NO_ABSENTEES = Absentees()
