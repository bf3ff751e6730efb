"""`MSGCCA` and `MEGCCA`: the stochastic approximation methods of Arora et al. (2017)."""

from __future__ import annotations

import abc
import secrets
from collections.abc import Callable
from typing import Any

from river import optim

from river_cca.estimators import parameters as p
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.transformer import Transformer
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.learner import Learner
from river_cca.solvers.stochastic.full import FullSolver
from river_cca.solvers.stochastic.loop import Options
from river_cca.solvers.stochastic.meg import MEG, CappedMEG
from river_cca.solvers.stochastic.msg import MSG
from river_cca.solvers.stochastic.sketched import SketchedSolver
from river_cca.solvers.stochastic.stepper import Stepper
from river_cca.streaming.settings import Settings

AUTO_WARM_UP = 16  # a whitener of fewer events gives gradients that are mostly noise
LOW_RANK_LIMIT = 500_000  # features, where the state is O(dK)


def _is_step_size(value: Any) -> bool:
    first = value.get(0) if isinstance(value, optim.base.Scheduler) else value
    return p.is_real(first) and first > 0


RANK = p.Parameter(
    "auto",
    '"auto", None or an integer',
    lambda v: v is None or p.is_word(v, "auto") or p.is_whole(v, 1),
    """The cap K on the iterate's rank. `"auto"` is 2k + 8 for MSG and 2k + 16 for MEG. `None` is
    the uncapped algorithm, which takes O(d³) an event.""",
    keyword_only=False,
)
WHITENING_RANK = p.Parameter(
    None,
    "None or an integer, 1 or more",
    lambda v: v is None or p.is_whole(v, 1),
    """`None` whitens fully, by rank-one updates. An integer keeps that many principal directions
    and one variance for all the others, which misses correlation in directions of low variance.""",
    keyword_only=False,
)
LR = p.Parameter(
    None,
    "None, a positive number up to 1e30, or a river.optim scheduler that gives one",
    lambda v: v is None or _is_step_size(v),
    """The step size: `None` to adapt it, a float, or a `river.optim` scheduler. The paper's is
    `optim.schedulers.InverseScaling(0.1, 0.5)`.""",
    mutable=True,
    keyword_only=False,
)
WARM_UP = p.Parameter(
    "auto",
    '"auto" or an integer, 0 or more',
    lambda v: p.is_word(v, "auto") or p.is_whole(v, 0),
    f'How many events feed only the covariances. `"auto"` is {AUTO_WARM_UP}.',
    keyword_only=False,
)
ROUNDING = p.Parameter(
    "top",
    '"top" or "random"',
    lambda v: p.is_word(v, "top", "random"),
    """`"top"` keeps the k leading pairs of the averaged iterate. `"random"` is the paper's
    rounding: a new draw of up to k pairs for each snapshot.""",
    keyword_only=False,
)
SEED = p.Parameter(
    None,
    "None or an integer, 0 or more",
    lambda v: v is None or p.is_whole(v, 0),
    'For `rounding="random"`. Nothing else is random.',
    keyword_only=False,
)
REFINE = p.Parameter(
    True,
    "True or False",
    p.is_flag,
    """Whether to polish each snapshot: solve exactly within the span of the averaged iterate, take
    one power step, and solve again. `False` is the paper's rounding alone. With `whitening_rank`
    there is no power step, and with `rounding="random"` the draw is left as it fell.""",
    mutable=True,
)


@estimator
class StochasticModel(Transformer):
    """What MSG and MEG share."""

    n_components: int = p.N_COMPONENTS.field()
    max_features: int | None = p.MAX_FEATURES.field(
        explanation=f"{p.MAX_FEATURES.explanation} With `whitening_rank` it is {LOW_RANK_LIMIT:,}."
    )
    rank: int | str | None = RANK.field()
    whitening_rank: int | None = WHITENING_RANK.field()
    lr: float | optim.base.Scheduler | None = LR.field()
    warm_up: int | str = WARM_UP.field()
    rounding: str = ROUNDING.field()
    seed: int | None = SEED.field()
    refine: bool = REFINE.field()
    max_deviation: float | None = p.MAX_DEVIATION.field()
    lags: int = p.LAGS.field()

    def __post_init__(self) -> None:
        # Drawn once and pickled, so that a model without a seed also resumes to the same outputs.
        is_unseeded = self.seed is None and p.is_word(self.rounding, "random")
        self._entropy = secrets.randbits(64) if is_unseeded else 0
        super().__post_init__()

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

    def _make_learner(self, settings: Settings) -> Learner:
        if not isinstance(self.rank, str | None) and self.rank < self.n_components:
            raise ValueError(
                f"rank={self.rank} cannot hold n_components={self.n_components}; "
                "raise it, or use 'auto'."
            )
        options = Options(
            k=self.n_components,
            warm_up=AUTO_WARM_UP if isinstance(self.warm_up, str) else self.warm_up,
            schedule=self._schedule(),
            rounding_seed=None if self.rounding == "top" else self.seed or self._entropy,
            refine=self.refine,
            fades=self.fading_factor is not None,
        )
        solver = (
            SketchedSolver(options, self._make_stepper(), self.whitening_rank)
            if self.whitening_rank
            else FullSolver(options, self._make_stepper())
        )
        return BlockLearner(settings, solver)

    def _feature_limit(self) -> tuple[int, str]:
        if self.whitening_rank and self.rank:
            return LOW_RANK_LIMIT, ""
        limit, way_out = super()._feature_limit()
        return limit, f"{way_out} or whitening_rank"


@public
@estimator
class MSGCCA(StochasticModel):
    """Streaming CCA by matrix stochastic gradient: Algorithm 1 of Arora et al. (2017).

    Capped, it never solves a d × d problem. Time for an event and memory are O(d²), or O(dK²) and
    O(dK) with `whitening_rank`. A block's work is spread over the events that follow it, so
    there is no long pause. One pass typically finds over 99% of the correlation that `CCA` finds.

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
@estimator
class MEGCCA(StochasticModel):
    """Streaming CCA by matrix exponentiated gradient: Algorithm 2 of Arora et al. (2017).

    It differs from `MSGCCA` in its multiplicative step, and has the same costs at equal rank.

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
