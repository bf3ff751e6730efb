"""A snapshot that costs nothing for the features that have not occurred since the last one."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout, X, Y
from river_cca.kernels import finishing, linalg, sparse
from river_cca.kernels.algebra import SINGULAR_RIDGE
from river_cca.kernels.conventions.sparse import MEAN, SQUARES, TOTAL, WEIGHTS, Clocks
from river_cca.results.alignment import nearest_rotation
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.wide.iteration import independent_mixes
from river_cca.solvers.wide.sparse.solver import SparseSolver

# An old weight that is this large in today's standard deviations is from before a change of scale,
# and would outvote the rest in the alignment. Ordinary ones are about 1 at most, so a lower bound
# would catch milder changes, and drop some good weights.
LARGEST_STANDARDISED = 100.0


class SparseSnapshot(Snapshot):
    """Reads go through the table. A matrix with a row for each slot is made only if asked for."""

    table: Floats
    now: Clocks
    mixes: Floats  # for each view, from its K averaged scores to its k components

    saved: ClassVar[tuple[str, ...]] = (  # type: ignore[assignment]
        "layout",
        "correlations",
        "baseline",
        "rotation",
        "l2",
        "n",
        "table",
        "now",
        "mixes",
    )

    @classmethod
    def blank(cls) -> Self:
        """One to restore a state into."""
        self = cls()
        vars(self).update(dict.fromkeys(cls.saved), layout=Layout())
        return self

    @classmethod
    def of(cls, solver: SparseSolver, k: int, layout: Layout, l2: float, n: float) -> Self:
        """The last snapshot of this solver is spoiled, since the two share a table."""
        self = cls()
        self.table, self.now = solver.table.publish(), solver.now
        size, self.l2, self.n = len(self.table), np.full(2, l2), n
        self.layout = layout.but(
            key=layout.key[:size],
            lag=layout.lag[:size],
            view=layout.view[:size],
            zero_filled=layout.zero_filled[:size],
        )
        self.mixes, self.correlations = _components(solver.moments[0], solver.moments[1], k)
        self.rotation = np.eye(k)
        common = self.table[solver.common]
        means = common[:, MEAN] * (layout.view[solver.common] == [[X], [Y]])
        sums = solver.rare_sums + means @ common[:, WEIGHTS:]
        self.baseline = -(_averaged(sums)[:, None] @ self.mixes)[:, 0]
        return self

    @cached_property
    def projector(self) -> sparse.Projector:  # type: ignore[override]
        view, zero_filled = self.layout.view, self.layout.zero_filled
        return sparse.Projector(self.table, view, zero_filled, self.now, self.mixes, self.baseline)

    @cached_property
    def choices(self) -> dict[str, float]:  # type: ignore[override]
        return {}

    @property
    def fills_gaps(self) -> bool:
        return False

    def _rows(self, slots: Ints) -> Floats:
        return sparse.catch_up(self.table.take(slots, 0), self.layout.zero_filled[slots], self.now)

    def weights_at(self, slots: Ints) -> Floats:
        return self._weights(self._rows(slots), slots)

    def _weights(self, rows: Floats, slots: Ints) -> Floats:
        averaged = _averaged(rows[:, WEIGHTS:])
        in_y = self.layout.view[slots, None] == Y
        as_x, as_y = (linalg.product(averaged, mix) for mix in self.mixes)
        return np.where(in_y, as_y, as_x) + 0.0  # −0.0 becomes 0.0

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        return self.weights_at(np.arange(len(self.table)))

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        return self._rows(np.arange(len(self.table)))[:, MEAN].copy()

    def spelled_out(self) -> Snapshot:
        """An ordinary snapshot with the same outputs."""
        rows = self._rows(np.arange(len(self.table)))
        return Snapshot.empty(self.k, self.layout).but(
            correlations=self.correlations,
            baseline=self.baseline,
            rotation=self.rotation,
            l2=self.l2,
            n=self.n,
            weights=self.weights,
            mean=self.mean,
            variance=rows[:, SQUARES] / self.now[0],
            has_value=rows[:, TOTAL] > 0,
        )

    def following(self, slots: Ints, old_weights: Floats, steady: bool) -> Self:
        """Like `aligned`, judged by the weights that some recent features used to have."""
        rows = self._rows(slots)
        spreads = np.sqrt(rows[:, SQUARES, None] / self.now[0])
        old, new = old_weights * spreads, self._weights(rows, slots) * spreads
        old[np.abs(old).max(axis=1, initial=0.0) > LARGEST_STANDARDISED] = 0.0
        # If the new components are a rotation of the old, a regression on any features finds it.
        gram = linalg.product(old.T, old)
        gram += (SINGULAR_RIDGE * gram.trace() or 1.0) * np.eye(self.k)
        agreements = np.linalg.solve(gram, linalg.product(old.T, new)).astype(float)
        signs = finishing.steady_signs(agreements.diagonal(), new[self.layout.view[slots] == X])
        rotation = np.diag(signs)
        correlations = self.correlations
        if steady:
            rotation = nearest_rotation(agreements, rotation, int(np.count_nonzero(correlations)))
            correlations = correlations @ rotation**2
        mixes, baseline = self.mixes @ rotation, self.baseline @ rotation + 0.0
        return self.but(
            correlations=correlations, rotation=rotation, mixes=mixes, baseline=baseline
        )


def _averaged(weights: Floats) -> Floats:
    size = weights.shape[1] // 2
    return weights[:, :size] + weights[:, size:]


def _components(covariance: Floats, penalty: Floats, k: int) -> tuple[Floats, Floats]:
    """A ridge CCA of the scores picks k pairs, and a plain one gives them unit variance."""
    size, ridged = len(covariance) // 2, covariance + penalty
    mixes = [independent_mixes(ridged[:size, :size]), independent_mixes(ridged[size:, size:])]
    for moments in (ridged, covariance):
        if not all(mix.size for mix in mixes):
            return np.zeros((2, size, k)), np.zeros(k)
        split = mixes[X].shape[1]
        joint = padded(mixes[X], 2 * size, split + mixes[Y].shape[1])
        joint[size:, split:] = mixes[Y]
        *pairs, correlations = linalg.canonical_pairs(joint.T @ moments @ joint, split)
        mixes = [mix @ pair[:, :k] for mix, pair in zip(mixes, pairs, strict=True)]
    return np.array([padded(mix, size, k) for mix in mixes]), padded(correlations[:k], k)
