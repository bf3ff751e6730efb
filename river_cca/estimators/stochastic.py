"""`MSGCCA` and `MEGCCA`: the stochastic approximation methods of Arora et al. (2017)."""

from __future__ import annotations

import abc
import secrets
from collections.abc import Callable

from river import optim

from river_cca.estimators.base import WIDE_LIMIT
from river_cca.estimators.pickling import public
from river_cca.estimators.transformer import Transformer
from river_cca.input.selection import Selector
from river_cca.solvers.stochastic.loop import FullLifted, LowRankLifted, Plan
from river_cca.solvers.stochastic.meg import MEG, CappedMEG
from river_cca.solvers.stochastic.msg import MSG
from river_cca.solvers.stochastic.steps import Stepper
from river_cca.streaming.learner import Learner, StreamLearner
from river_cca.streaming.stream import Ridge

AUTO_WARM_UP = 16


class StochasticModel(Transformer):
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
        rank: int | str | None = "auto",
        whitening_rank: int | None = None,
        lr: float | optim.base.Scheduler | None = None,
        warm_up: int | str = "auto",
        rounding: str = "top",
        seed: int | None = None,
    ) -> None:
        self.rank = rank
        self.whitening_rank = whitening_rank
        self.lr = lr
        self.warm_up = warm_up
        self.rounding = rounding
        self.seed = seed
        # Drawn once and pickled, so that a model without a seed also resumes to the same outputs.
        self._entropy = secrets.randbits(64) if seed is None and rounding == "random" else 0
        super().__init__(
            n_components, x_features, y_features, l2, scale, absent,
            fading_factor, max_staleness, max_features,
        )  # fmt: skip

    @abc.abstractmethod
    def _make_stepper(self) -> Stepper: ...

    def _cap(self, auto: int) -> int | None:
        return auto if isinstance(self.rank, str) else self.rank

    def _schedule(self) -> Callable[[int], float] | None:
        if self.lr is None:
            return None
        if isinstance(self.lr, optim.base.Scheduler):
            return self.lr.get
        return optim.schedulers.Constant(self.lr).get

    def _make_learner(self, ridge: Ridge) -> Learner:
        plan = Plan(
            k=self.n_components,
            warm_up=AUTO_WARM_UP if isinstance(self.warm_up, str) else self.warm_up,
            fading=self.fading_factor,
            schedule=self._schedule(),
            rounding_seed=None if self.rounding == "top" else self.seed or self._entropy,
        )
        solver = (
            LowRankLifted(plan, self._make_stepper(), self.whitening_rank)
            if self.whitening_rank
            else FullLifted(plan, self._make_stepper())
        )
        return StreamLearner(plan.k, solver, ridge, self.fading_factor)

    def _feature_limit(self) -> tuple[int, str]:
        if self.whitening_rank and self.rank:
            return WIDE_LIMIT, ""
        limit, way_out = super()._feature_limit()
        return limit, f"{way_out} or whitening_rank"

    @property
    def _mutable_attributes(self) -> set[str]:
        return super()._mutable_attributes | {"lr"}


@public
class MSGCCA(StochasticModel):
    """Streaming CCA by matrix stochastic gradient: Algorithm 1 of Arora et al. (2017).

    Capped, it never solves a d × d problem. Time for an event and memory are O(d²), or O(dK²) and
    O(dK) with `whitening_rank`. One pass finds most of the correlation; `CCA` finds all of it.

    Parameters
    ----------
    n_components, x_features, y_features, l2, scale, absent, fading_factor, max_staleness
        As in `CCA`.
    max_features
        The most features to accept, over both views. `None` is 4,096, or 500,000 for a capped
        model with `whitening_rank`.
    rank
        The cap K on the iterate's rank. `"auto"` is 2k + 8. `None` is the uncapped algorithm,
        which takes O(d³) an event.
    whitening_rank
        `None` whitens fully, by rank-one updates. An integer keeps that many principal directions
        and a floor, which misses correlation in directions of low variance.
    lr
        The step size: `None` to adapt it, a float, or a `river.optim` scheduler. The paper's is
        `optim.schedulers.InverseScaling(0.1, 0.5)`.
    warm_up
        How many events feed only the covariances. `"auto"` is 16.
    rounding
        `"top"` keeps the k leading pairs of the averaged iterate. `"random"` is the paper's
        rounding: a new draw of up to k pairs for each snapshot.
    seed
        For `rounding="random"`. Nothing else is random.

    Examples
    --------
    >>> from river import datasets
    >>> from river_cca import MSGCCA

    >>> model = MSGCCA(n_components=2)
    >>> for x, y in datasets.Yeast():
    ...     model.learn_one(x, y)
    >>> all(0.55 < r < 0.7 for r in model.correlations)
    True

    References
    ----------
    [^1]: Arora, Marinov, Mianjy and Srebro, 2017. Stochastic Approximation for Canonical
        Correlation Analysis. NIPS.

    """

    def _make_stepper(self) -> Stepper:
        return MSG(self.n_components, self._cap(auto=2 * self.n_components + 8))


@public
class MEGCCA(StochasticModel):
    """Streaming CCA by matrix exponentiated gradient: Algorithm 2 of Arora et al. (2017).

    It differs from `MSGCCA` in its multiplicative step, and has the same costs at equal rank.

    Parameters
    ----------
    rank
        The cap K on the pairs of directions in the iterate's logarithm. `"auto"` is 2k + 16.
        `None` is the uncapped algorithm, which takes O(d³) an event.
    n_components, x_features, y_features, l2, scale, absent, fading_factor, max_staleness
        As in `CCA`.
    max_features, whitening_rank, lr, warm_up, rounding, seed
        As in `MSGCCA`.

    Examples
    --------
    >>> from river import datasets
    >>> from river_cca import MEGCCA

    >>> model = MEGCCA(n_components=2)
    >>> for x, y in datasets.Yeast():
    ...     model.learn_one(x, y)
    >>> all(0.55 < r < 0.7 for r in model.correlations)
    True

    References
    ----------
    [^1]: Arora, Marinov, Mianjy and Srebro, 2017. Stochastic Approximation for Canonical
        Correlation Analysis. NIPS.

    """

    def _make_stepper(self) -> Stepper:
        rank = self._cap(auto=2 * self.n_components + 16)
        return MEG(self.n_components) if rank is None else CappedMEG(self.n_components, rank)
