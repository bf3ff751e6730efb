"""How far an event lies from the usual ones: Hotelling's T², and each reading's part in it."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Flags, Floats
from river_cca.common.limits import LARGEST_DEVIATION, LARGEST_VALUE, SMALLEST_VARIANCE
from river_cca.kernels import conditioning, linalg, moments
from river_cca.kernels.conventions.moments import JITTER
from river_cca.learning.solver import Solver
from river_cca.results.chi_squared import ENOUGH_PER_FEATURE, with_freedom
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.gaussian import NO_WEIGHTS
from river_cca.streaming.scatter import Scatter

# Faults show in the directions where a plant hardly varies, which a ridge of d/n would hide.
# This share of it only keeps an exact relation, such as a total, from dividing by 0.
RIDGE_MULTIPLIER = 1e-6
BLOCK_SIZE = 64  # larger blocks cost less for each event, and more for each snapshot
CONSTANT_MOVED = 1e12  # what each constant adds to the score when it moves; finite, so it plots
MOVED = 8 * JITTER  # of its size: eight of the standard deviations that still count as constant


class CovarianceSolver(Solver):
    """Its snapshots have no components, only the covariance."""

    saved = ("scatter",)

    def __init__(self) -> None:
        self.scatter = Scatter()

    @property
    def covariances(self) -> Scatter:
        return self.scatter

    def block_size(self, memory: float) -> int:
        return BLOCK_SIZE

    def update(self, block: Block) -> None:
        self.scatter = self.scatter.updated(block)

    def solve(self, pending: Block) -> Snapshot:
        snapshot, marginals = Snapshot.without_components(0, pending), pending.marginals
        support = marginals.support
        is_common = 2 * support > support.max(initial=0.0)
        is_known = is_common | (marginals.in_events(support) >= ENOUGH_PER_FEATURE * len(support))
        multiplier = RIDGE_MULTIPLIER if pending.ridge.l2 is None else 1.0
        return snapshot.but(
            covariance=self.scatter.covariance(pending),
            variance=snapshot.variance * is_known,
            has_value=snapshot.has_value & is_known,
            ridge=multiplier * pending.l2[0] * snapshot.variance,
        )


def score(snapshot: Snapshot, row: Floats) -> float:
    """`t_squared`, and an enormous amount for each constant that has moved."""
    if snapshot.n_varying == len(snapshot.mean):
        return t_squared(snapshot, row)
    n_moved = int(np.count_nonzero(_moved_constants(snapshot, row)))
    return t_squared(snapshot, row) + CONSTANT_MOVED * n_moved


def t_squared(snapshot: Snapshot, row: Floats) -> float:
    """T² for each degree of freedom, less the part due to estimation. Near 1 if all is well."""
    size = n_present = snapshot.n_varying
    squares = snapshot.gaussian().squared_distance(row) if size else 0.0
    if math.isnan(squares):
        values, n_present = _standardised(snapshot, row)
        squares = float(np.square(values @ snapshot.gaussian().root).sum())
    if not n_present:
        return 0.0
    return with_freedom(squares * _deflation(snapshot, n_present), n_present, size) / size


def t_squared_many(snapshot: Snapshot, rows: Floats) -> Floats:
    """`t_squared` of each row, but that gaps lower it: they add nothing, and count as present."""
    whitened, size = _whitened(snapshot, rows), snapshot.n_varying
    return np.vecdot(whitened, whitened) * _deflation(snapshot, size) / max(size, 1)


def variance_share(snapshot: Snapshot, rows: Floats, shares: Floats) -> float:
    """The most that rows with these `shares` of the weight make up of a direction's variance."""
    return _largest_variance(_whitened(snapshot, rows), shares)


def winsorised(snapshot: Snapshot, row: Floats, limit: float) -> Floats:
    """The row, drawn towards the mean until its `t_squared` is about `limit`."""
    excess = t_squared(snapshot, row) / limit
    return _scaled(snapshot, row[None], 1 / np.sqrt([excess]))[0] if excess > 1 else row


def inflating(snapshot: Snapshot, rows: Floats, shares: Floats, factor: float) -> Floats:
    """Rows in the same directions from the mean, at a distance that suits the `factor`.

    Learned with these `shares` of the weight, they multiply the variance by that factor in one
    direction, and by no more in any other.
    """
    whitened = _whitened(snapshot, rows)
    lengths = np.linalg.norm(whitened, axis=1)
    gain = _largest_variance(whitened / lengths[:, None], shares)
    return _scaled(snapshot, rows, math.sqrt((factor - 1) / gain) / lengths)


def _scaled(snapshot: Snapshot, rows: Floats, scales: Floats) -> Floats:
    """Each row at its multiple of its distance from the mean. Gaps and constants stay."""
    model, rows = snapshot.gaussian(), rows.copy()
    values = model.standardised(rows, LARGEST_DEVIATION) * scales[:, None]
    rows[:, model.slots] = (model.mean + model.spread * values).clip(-LARGEST_VALUE, LARGEST_VALUE)
    return rows


def _whitened(snapshot: Snapshot, rows: Floats) -> Floats:
    """The rows, in coordinates where the model has mean 0 and unit variance in every direction."""
    if not (snapshot.n_varying and len(rows)):
        return np.zeros((len(rows), snapshot.n_varying))
    model = snapshot.gaussian()
    values = model.standardised(rows, LARGEST_DEVIATION)
    if moments.has_gaps(values):
        values = conditioning.fill_gaps(values, NO_WEIGHTS, model.precision)[0]
    return linalg.product(values, model.root)


def _largest_variance(whitened: Floats, shares: Floats) -> float:
    if not whitened.size:
        return 0.0
    return float(np.linalg.norm(whitened * np.sqrt(shares)[:, None], ord=2)) ** 2


def contributions(snapshot: Snapshot, row: Floats) -> Floats:
    """For each key, how far the score would fall if the other keys had to predict its slots.

    These are the reconstruction-based contributions of fault diagnosis.
    """
    keys = snapshot.layout.key
    result = CONSTANT_MOVED * np.bincount(keys, _moved_constants(snapshot, row)).astype(float)
    values, n_present = _standardised(snapshot, row)
    if not n_present:
        return result
    model = snapshot.gaussian()
    precision, gaps = model.precision, np.isnan(row[model.slots])
    if gaps.any():  # the precision of the present values alone
        precision = precision - precision[:, gaps] @ np.linalg.solve(
            precision[np.ix_(gaps, gaps)], precision[gaps]
        )
    gradient, groups = precision @ values, keys[model.slots]
    for group in np.unique(groups[~gaps]):
        own = (groups == group) & ~gaps
        fall = gradient[own] @ np.linalg.solve(precision[np.ix_(own, own)], gradient[own])
        result[group] += fall * _deflation(snapshot, n_present) / len(values)
    return result


def _standardised(snapshot: Snapshot, row: Floats) -> tuple[Floats, int]:
    """The features that vary, and how many are present. A filled gap adds nothing to T²."""
    if not snapshot.n_varying:
        return np.zeros(0), 0
    model = snapshot.gaussian()
    values = model.standardised(row[None], LARGEST_DEVIATION)
    n_present = int(np.count_nonzero(values == values))
    return conditioning.fill_gaps(values, NO_WEIGHTS, model.precision)[0][0], n_present


def _deflation(snapshot: Snapshot, n_present: int) -> float:
    """A new Gaussian event has a mean T² of d (n + 1) / (n − d − 2), and not of d."""
    return max(snapshot.n - n_present - 2, 1.0) / (snapshot.n + 1)


def _moved_constants(snapshot: Snapshot, row: Floats) -> Flags:
    size = len(snapshot.mean)
    tolerance = np.maximum(MOVED * np.abs(snapshot.mean), math.sqrt(SMALLEST_VARIANCE))
    has_moved = np.abs(row[:size] - snapshot.mean) > tolerance
    return has_moved & snapshot.has_value & (snapshot.variance == 0)
