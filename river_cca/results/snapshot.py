"""The result of a solve: all that reads need, as of one moment."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, inverse_or_zero, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout, X, Y
from river_cca.common.state import Value
from river_cca.kernels import events, finishing, linalg
from river_cca.kernels.conventions.linalg import NO_AGREEMENT
from river_cca.results.pairing import Pairing
from river_cca.streaming.gaussian import Gaussian
from river_cca.streaming.scatter import Scatter

if TYPE_CHECKING:
    from river_cca.streaming.block import Block

BY_COMPONENT = ("correlations", "weights", "own", "cross", "baseline")  # along their last axis


class Confounding(Value):
    """The regression of the features on the confounders. Without any, it is empty."""

    saved = ("slopes", "explained")

    def __init__(self) -> None:
        self.slopes = np.zeros((0, 0))  # a row for each confounder, and a column for each slot
        self.explained = np.zeros(0)  # the variance that this takes from each slot


@lru_cache(4)
def _empty_fields(k: int, size: int, n_views: int) -> dict[str, Any]:
    """They are shared, since making them would be a tenth of a small solve."""
    return (
        dict.fromkeys(("weights", "own", "cross"), np.zeros((size, k)))
        | dict.fromkeys(("mean", "variance", "ridge"), np.zeros(size))
        | dict.fromkeys(("between", "rotation"), np.zeros((0, 0)))
        | {"correlations": np.zeros(k), "baseline": np.zeros((n_views, k))}
        | {"has_value": np.zeros(size, bool), "l2": np.zeros(n_views), "n": 0.0}
        | {"covariance": Scatter(), "confounding": Confounding()}
    )


class Snapshot(Value):
    """Matrices have a row for each slot, and a column for each component.

    The components that were found come first, and the rest are 0. The two square matrices may
    cover the former alone, so that nothing costs k².
    """

    layout: Layout
    correlations: Floats
    weights: Floats  # maps a centred feature to the scores of its own view
    own: Floats  # its covariances with those scores
    cross: Floats  # and with the other view's; only the exact solver keeps these exact
    baseline: Floats  # a row for each view: the scores of an empty event
    between: (
        Floats  # the correlation of each score of x, by row, with each of y, as they were found
    )
    rotation: Floats  # what `aligned` then multiplied them by
    mean: Floats
    variance: Floats
    has_value: Flags
    ridge: Floats  # what was added to each variance
    l2: Floats  # for each view
    n: float  # the sample size behind it
    covariance: Scatter  # empty unless the solver gives it, and then used to fill gaps
    choices: dict[str, float]  # what the solver may reuse next time
    confounding: Confounding  # if there is any, all of the above describe the residuals

    saved = (
        "layout",
        "correlations",
        "weights",
        "own",
        "cross",
        "baseline",
        "between",
        "rotation",
        "mean",
        "variance",
        "has_value",
        "ridge",
        "l2",
        "n",
        "covariance",
        "choices",
        "confounding",
    )

    @classmethod
    def empty(cls, k: int, layout: Layout) -> Self:
        """A projection of everything to 0."""
        self = cls()
        self.__dict__ = _empty_fields(k, len(layout.view), layout.n_views) | {"choices": {}}
        self.layout = layout
        return self

    @classmethod
    def without_components(cls, k: int, block: Block) -> Self:
        """Like `empty`, with what the stream knows of each feature."""
        self, marginals = cls.empty(k, block.layout), block.marginals
        self.mean, self.variance = marginals.mean, marginals.variance
        self.has_value, self.n = marginals.has_value, block.sample_size
        self.ridge, self.l2 = block.ridges, block.l2
        return self

    @property
    def k(self) -> int:
        return len(self.correlations)

    @property
    def n_found(self) -> int:
        return int(np.count_nonzero(self.correlations))

    def resized(self, k: int) -> Self:
        """With the first k components, or with more that are 0."""
        if k == self.k:
            return self
        arrays = {name: getattr(self, name)[..., :k].copy() for name in BY_COMPONENT}
        return self.but(**{name: padded(a, *a.shape[:-1], k) for name, a in arrays.items()})

    @property
    def total_variance(self) -> Floats:
        """With the part that the confounders explain."""
        explained = self.confounding.explained
        return self.variance + explained if len(explained) else self.variance

    @cached_property
    def n_varying(self) -> int:
        return int(np.count_nonzero(self.variance))

    @cached_property
    def all_slots(self) -> Ints:
        return np.arange(len(self.mean))

    @cached_property
    def projector(self) -> events.Projector:
        layout = self.layout
        return events.Projector(
            self.mean, self.weights, layout.view, layout.zero_filled, self.baseline
        )

    def bases(self) -> list[Floats]:
        """For each view, the components as rows of weights on its features."""
        return [self.weights.take(slots, axis=0).T for slots in self.layout.slots]

    def scores(self, slots: Ints, values: Floats) -> list[float]:
        """The k scores of each view in turn, for one event. A gap takes the mean."""
        return self.projector.scores(slots, values)

    def scores_many(self, slots: Ints, rows: Floats) -> Floats:
        """`scores` for each of `rows`, whose columns stand for `slots`."""
        used = (slots >= 0) & (slots < len(self.mean))
        slots, centred = slots[used], rows[:, used]
        centred -= self.mean[slots]
        centred[np.isnan(centred)] = 0.0
        absent = -self.mean * self.layout.zero_filled
        absent[slots] = 0.0
        weights = np.hstack([self.weights * members[:, None] for members in self.layout.members])
        return centred @ weights[slots] + absent @ weights

    # Gaps

    @property
    def fills_gaps(self) -> bool:
        return len(self.covariance.packed) > 0

    def corrector(self, bounds: Floats) -> events.Corrector:
        """What makes rows ready to project. A value outside the `bounds` counts as a gap."""
        gaussian = self.gaussian if self.fills_gaps else None
        return events.Corrector(self.projector, bounds, self.confounding.slopes, gaussian)

    def filled(self, rows: Floats) -> Floats:
        """Dense rows in which each gap holds what the rest of its own view predicts."""
        rows = np.array(rows, float, order="C")
        self.corrector(np.zeros((2, 0))).correct(rows)
        return rows

    def gaussian(self, view: int | None = None) -> Gaussian:
        """The ridged model of one view's features, or of them all."""
        if view not in self._gaussians:
            among = True if view is None else self.layout.members[view]
            live = ((self.variance > 0) & among).nonzero()[0]
            self._gaussians[view] = Gaussian(
                live,
                self.mean[live],
                self.covariance.part(live, live),
                self.ridge[live] / self.variance[live],
            )
        return self._gaussians[view]

    @cached_property
    def _gaussians(self) -> dict[int | None, Gaussian]:
        return {}

    # What follows from the components

    def loadings(self, cross: bool = False) -> Floats:
        """Each feature's correlation with the scores of its own view, or of the other."""
        covariances = self.cross if cross else self.own
        return (covariances * inverse_or_zero(np.sqrt(self.variance))[:, None]).clip(-1, 1)

    def explained(self, view: int, cross: bool) -> Floats:
        """The share of a view's standardised variance that each of those scores explains."""
        loadings = self.loadings(cross)[self.layout.members[view] & (self.variance > 0)]
        return (loadings**2).sum(axis=0) / max(1, len(loadings))

    @cached_property
    def regression(self) -> tuple[list[int], Floats, Floats]:
        """The targets' slots and means, and their slopes on x's scores, shrunk by x's ridge."""
        x, y = self.layout.slots[X], (self.layout.members[Y] & self.has_value).nonzero()[0]
        found = self.n_found
        weights, cross = self.weights[x, :found], self.cross[y, :found]
        ridged = linalg.product(weights.T, self.own[x, :found] + self.ridge[x, None] * weights)
        slopes = linalg.product(np.linalg.inv(ridged).astype(float), cross.T)
        return y.tolist(), self.mean[y], padded(slopes, self.k, len(y))

    @cached_property
    def pairing(self) -> Pairing:
        found = self.n_found
        between = padded(self.rotated_between()[:found, :found], found, found)
        # The usual ridge, d/n, is what keeps these correlations honest. The search judges only the
        # directions, so what it takes off that ridge is made up for here.
        multiplier = min(self.choices.get("multiplier", 1.0), 1.0)
        optimism = float(np.prod(1 + self.l2 * (1 / multiplier - 1)))
        return Pairing.of(self._ridged_scores(X), between, self._ridged_scores(Y), self.k, optimism)

    def _ridged_scores(self, view: int) -> Floats:
        """The covariance of a view's scores, with what its ridge adds."""
        found, slots = self.n_found, self.layout.slots[view]
        weights, own = self.weights[slots, :found], self.own[slots, :found]
        # Only sparse components are correlated, and only a solver with the covariance has those.
        plain = linalg.product(weights.T, own) if self.fills_gaps else np.eye(found)
        return plain + linalg.product(weights.T * self.ridge[slots], weights)

    def spelled_out(self) -> Snapshot:
        """An ordinary snapshot with the same outputs."""
        return self

    # Following on from the last snapshot

    def remnant(self, slots: Ints) -> Self:
        """Once only these slots of a later layout are left: what the next solve starts from."""
        slots = slots[slots < len(self.mean)]
        own = self.layout.at(slots, np.unique(self.layout.key[slots]))
        return self.empty(self.k, own).but(
            weights=self.weights[slots],
            variance=self.total_variance[slots],
            has_value=self.has_value[slots],
            choices=self.choices,
        )

    def aligned(self, previous: Snapshot, steady: bool) -> Self:
        """With scores that follow on from those of `previous`: by sign, or by a whole rotation."""
        if not (found := self.n_found):
            return self
        return self.resized(found)._aligned(previous, steady).resized(self.k)

    def _aligned(self, previous: Snapshot, steady: bool) -> Self:
        """No component is 0."""
        rotation = finishing.clear_signs(previous.weights, self.own, NO_AGREEMENT)
        if rotation is None:
            spreads = np.sqrt(self.variance) * self.layout.members[X]
            agreements = self._agreements(previous).diagonal()
            rotation = np.diag(finishing.steady_signs(agreements, self.weights * spreads[:, None]))
        result = self.but(rotation=rotation)
        if steady:
            result.rotation = nearest_rotation(self._agreements(previous), rotation, self.k)
            result.correlations = np.minimum(result.rotated_between().diagonal(), 1.0)
        result.weights, result.own, result.cross, result.baseline = finishing.rotated(
            result.rotation, self.weights, self.own, self.cross, self.baseline
        )
        return result

    def rotated_between(self) -> Floats:
        """`between`, for the components as they are given out."""
        return linalg.product(linalg.product(self.rotation.T, self.between), self.rotation)

    def rotated_figures(self, figures: Floats) -> Floats:
        """From a figure for each component as it was found, to one for each that is given out."""
        size = len(self.rotation)
        return padded(padded(figures[:size], size) @ self.rotation**2, self.k)

    def _agreements(self, previous: Snapshot) -> Floats:
        """The covariance of each earlier score, by row, with each of these."""
        earlier = previous.weights[:, : self.k]
        return padded(linalg.product(earlier.T, self.own[: len(earlier)]), self.k, self.k)


def nearest_rotation(agreements: Floats, signs: Floats, found: int) -> Floats:
    """The rotation of the first `found` components that brings them nearest the old ones.

    `agreements[i, j]` is the covariance of old score i with new score j. This is the orthogonal
    Procrustes problem; a trace of the diagonal matrix `signs` settles what it leaves open.
    """
    rotation = signs.copy()
    left, _, right = np.linalg.svd((agreements.T + NO_AGREEMENT * signs)[:found, :found])
    rotation[:found, :found] = left @ right
    return rotation
