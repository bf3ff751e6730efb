"""A snapshot that costs nothing for the features that have not occurred since the last one."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout, X, Y
from river_cca.kernels import finishing, linalg, sparse
from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from river_cca.kernels.conventions.sparse import MEAN, SQUARES, TOTAL, WEIGHTS, Clocks
from river_cca.results.components import in_order
from river_cca.results.snapshot import Snapshot, nearest_rotation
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
        "between",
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
    def of(
        cls,
        solver: SparseSolver,
        k: int,
        widths: list[int],
        layout: Layout,
        l2: tuple[float, ...],
        n: float,
    ) -> Self:
        """The last snapshot of this solver is spoiled, since the two share a table."""
        self = cls()
        self.table, self.now = solver.table.publish(), solver.now
        size, self.l2, self.n = len(self.table), np.array(l2), n
        self.layout = layout.but(
            key=layout.key[:size],
            lag=layout.lag[:size],
            view=layout.view[:size],
            zero_filled=layout.zero_filled[:size],
        )
        most = min(k, *widths)  # scores along moving directions can seem to have a higher rank
        mixes, self.between = _components(solver.moments[0], solver.moments[1], most)
        self.mixes, self.rotation = padded(mixes, 2, solver.size, k), np.eye(len(self.between))
        self.correlations = padded(np.minimum(self.between.diagonal(), 1.0), k)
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
        """With a column for each component that was found."""
        return self._weights(self._rows(slots), slots)

    def _weights(self, rows: Floats, slots: Ints) -> Floats:
        averaged = _averaged(rows[:, WEIGHTS:])
        in_y = self.layout.view[slots, None] == Y
        as_x, as_y = (linalg.product(averaged, mix) for mix in self.mixes[..., : self.n_found])
        return np.where(in_y, as_y, as_x) + 0.0  # −0.0 becomes 0.0

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        size = len(self.table)
        return padded(self.weights_at(np.arange(size)), size, self.k)

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        return self._rows(np.arange(len(self.table)))[:, MEAN].copy()

    def _ridged_scores(self, view: int) -> Floats:
        """Events were scored before they were learned, so the correlations need no ridge."""
        return np.eye(self.n_found)

    def spelled_out(self) -> Snapshot:
        rows = self._rows(np.arange(len(self.table)))
        return Snapshot.empty(self.k, self.layout).but(
            correlations=self.correlations,
            baseline=self.baseline,
            between=self.between,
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
        if not (found := self.n_found):
            return self
        rows = self._rows(slots)
        spreads = np.sqrt(rows[:, SQUARES, None] / self.now[0])
        old, new = old_weights * spreads, self._weights(rows, slots) * spreads
        old[np.abs(old).max(axis=1, initial=0.0) > LARGEST_STANDARDISED] = 0.0
        # If the new components are a rotation of the old, a regression on any features finds it.
        gram = linalg.product(old.T, old)
        gram += (SINGULAR_RIDGE * gram.trace() or 1.0) * np.eye(len(gram))
        agreements = np.linalg.solve(gram, linalg.product(old.T, new)).astype(float)
        agreements = padded(agreements[:found], found, found)
        signs = finishing.steady_signs(agreements.diagonal(), new[self.layout.view[slots] == X])
        result = self.but(rotation=np.diag(signs))
        if steady:
            result.rotation = nearest_rotation(agreements, result.rotation, found)
            result.correlations = padded(
                np.minimum(result.rotated_between().diagonal(), 1.0), self.k
            )
        turn = padded(result.rotation, found, self.k)
        result.mixes = self.mixes[..., :found] @ turn
        result.baseline = self.baseline[:, :found] @ turn + 0.0
        return result


def _averaged(weights: Floats) -> Floats:
    size = weights.shape[1] // 2
    return weights[:, :size] + weights[:, size:]


def _components(covariance: Floats, penalty: Floats, k: int) -> tuple[Floats, Floats]:
    """A ridge CCA of the scores picks up to k pairs, which are made uncorrelated in their order.

    Returns each view's mixes, with a column for each pair, and `between`.
    """
    size, ridged = len(covariance) // 2, covariance + penalty
    x, y = independent_mixes(ridged[:size, :size]), independent_mixes(ridged[size:, size:])
    if not (x.size and y.size):
        return np.zeros((2, size, 0)), np.zeros((0, 0))
    x_pairs, y_pairs, _ = linalg.canonical_pairs(_mixed(ridged, x, y), x.shape[1])
    x, y = x @ x_pairs[:, :k], y @ y_pairs[:, :k]
    x_mix, y_mix, between = in_order(_mixed(covariance, x, y), x.shape[1])
    return np.array([x @ x_mix, y @ y_mix]), between


def _mixed(moments: Floats, x: Floats, y: Floats) -> Floats:
    """From the moments of both views' scores, those of the mixes in the columns of x and of y."""
    joint = padded(x, len(moments), x.shape[1] + y.shape[1])
    joint[len(x) :, x.shape[1] :] = y
    return joint.T @ moments @ joint
