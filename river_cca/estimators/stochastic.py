"""`MSGCCA` and `MEGCCA`: the stochastic approximation methods of Arora et al. (2017)."""

from __future__ import annotations

import abc
import secrets
from collections.abc import Callable, Collection
from typing import Any, ClassVar, cast

from river import optim

from river_cca.estimators.explained import ExplainedTransformer
from river_cca.estimators.pickling import public
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.selection import Selector
from river_cca.learning.learner import Learner
from river_cca.learning.staged import StagedLearner
from river_cca.results.report import Report
from river_cca.results.summary import summary
from river_cca.solvers.stochastic.averaging import SPARE_RANK
from river_cca.solvers.stochastic.full import FullSolver
from river_cca.solvers.stochastic.loop import Options, StochasticSolver
from river_cca.solvers.stochastic.meg import MEG, CappedMEG
from river_cca.solvers.stochastic.msg import MSG
from river_cca.solvers.stochastic.refinement import start_size
from river_cca.solvers.stochastic.sketched import SketchedSolver
from river_cca.solvers.stochastic.steps import Stepper
from river_cca.streaming.settings import Settings

AUTO_WARM_UP = 16  # fewer would give outputs sooner, from gradients that are mostly noise
LOW_RANK_LIMIT = 500_000  # features; the state is O(dK), and a block of them takes 256 MB


def _is_step_size(value: Any) -> bool:
    first = value.get(0) if isinstance(value, optim.base.Scheduler) else value
    return checks.is_real(first) and first > 0


RANK = Check(
    f'"auto", None or an integer from 1 to {checks.LARGEST_RANK:,}',
    lambda value: (
        value is None
        or checks.is_word(value, "auto")
        or checks.is_whole(value, 1, checks.LARGEST_RANK)
    ),
)
LR = Check(
    "None, a positive number up to 1e30, or a river.optim scheduler that gives one",
    lambda value: value is None or _is_step_size(value),
    mutable=True,
)
WARM_UP = Check(
    '"auto" or an integer, 0 or more',
    lambda value: checks.is_word(value, "auto") or checks.is_whole(value, 0),
)


class StochasticModel(ExplainedTransformer):
    """What MSG and MEG share. They document its parameters."""

    n_components: int

    _checks: ClassVar[dict[str, Check]] = {
        "n_components": checks.N_COMPONENTS,
        "x_features": checks.SELECTOR,
        "y_features": checks.SELECTOR,
        "l2": checks.L2_BY_VIEW,
        "scale": checks.flag(),
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "rank": RANK,
        "whitening_rank": checks.integer(1, checks.LARGEST_RANK, or_none=True),
        "lr": LR,
        "warm_up": WARM_UP,
        "rounding": checks.one_of("top", "random"),
        "seed": checks.integer(0, or_none=True),
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
        "refine": checks.flag(mutable=True),
        "max_deviation": checks.MAX_DEVIATION,
        "lags": checks.integer(0),
        "x_lags": checks.VIEW_LAGS,
        "y_lags": checks.VIEW_LAGS,
    }

    def __init__(
        self,
        n_components: int = 2,
        x_features: Selector | None = None,
        y_features: Selector | None = None,
        l2: checks.Ridges | None = None,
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
        *,
        prefix: str = "cca",
        steady: bool = False,
        refine: bool = True,
        max_deviation: float | None = None,
        lags: int = 0,
        x_lags: Collection[int] | None = None,
        y_lags: Collection[int] | None = None,
    ) -> None:
        self.n_components = n_components
        self.x_features = x_features
        self.y_features = y_features
        self.l2 = l2
        self.scale = scale
        self.absent = absent
        self.fading_factor = fading_factor
        self.max_staleness = max_staleness
        self.max_features = max_features
        self.rank = rank
        self.whitening_rank = whitening_rank
        self.lr = lr
        self.warm_up = warm_up
        self.rounding = rounding
        self.seed = seed
        self.prefix = prefix
        self.steady = steady
        self.refine = refine
        self.max_deviation = max_deviation
        self.lags = lags
        self.x_lags = x_lags
        self.y_lags = y_lags
        self.__post_init__()

    def __post_init__(self) -> None:
        # Drawn once and pickled, so that a model without a seed also resumes to the same outputs.
        is_unseeded = self.seed is None and checks.is_word(self.rounding, "random")
        self._entropy = secrets.randbits(64) if is_unseeded else 0
        super().__post_init__()

    @property
    def held_out_correlations(self) -> list[float]:
        """What to expect of each component's correlation on events that it has not learned.

        It comes from scoring events before they are learned, so it costs no solve.
        """
        learner, snapshot = (
            cast("StagedLearner[StochasticSolver[Any]]", self._learner),
            self._read(),
        )
        return learner.solver.held_out(learner.peek(), snapshot).tolist()

    def summary(self, top: int = 5) -> Report:
        """The components, how well they hold up, and their loadings, as text or HTML.

        Parameters
        ----------
        top
            How many features of each view to list for each component.

        """
        origin = "set by the model" if self.l2 is None else "as given"
        note = "Tests of significance need the exact solution: see the held-out correlation."
        return summary(self._findings(), top, origin, [note])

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
        )
        solver = (
            SketchedSolver(options, self._make_stepper(), self.whitening_rank)
            if self.whitening_rank
            else FullSolver(options, self._make_stepper())
        )
        return StagedLearner(settings, solver)

    def _feature_limit(self) -> tuple[int, str]:
        if self.whitening_rank and self.rank:
            return LOW_RANK_LIMIT, ""
        limit, way_out = super()._feature_limit()
        return limit, f"{way_out}, or set whitening_rank"


@public
class MSGCCA(StochasticModel):
    """Streaming CCA by matrix stochastic gradient: Algorithm 1 of Arora et al. (2017).

    Capped, and on complete events, memory and the mean time of an event are O(d²), and a solve is
    O(d²K). With `whitening_rank` they are O(dK) and O(dK²). A block's work is spread over the
    events that follow it, so there is no long pause. One pass typically finds over 99% of the
    correlation that `CCA` finds.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` is d/n for a view of d features
        after n events: a share of each variance or, if that does better on new events, of the part
        that the rest of the view leaves unexplained. A rare feature gets more. A float is constant,
        and 0 is classical CCA. A pair, or a dict like `ridge`, gives each view its own. It can be
        changed later.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
    absent
        What an absent key means: `"zero"`, as in sparse data, or `"mean"` for a reading that did
        not arrive. That counts as missing, as `None` and NaN always do.
    fading_factor
        The weight of the newest event, as in `river.stats.EWMean`. The model then remembers about 2
        / `fading_factor` events. `None` never forgets. It can be changed later.
    max_staleness
        A read solves again once this share of the remembered events is newer than the last
        solution. 0 is always current, and slow. It can be changed later.
    max_features
        The most features to accept, over all views and lags. `None` is 4,096, or 500,000 with
        `whitening_rank`. It can be changed later.
    rank
        The cap K on the iterate's rank. `"auto"` is 2k + 8 for MSG and 2k + 16 for MEG. `None` is
        the uncapped algorithm, which takes O(d³) an event.
    whitening_rank
        `None` whitens fully, by a Cholesky factor. An integer keeps that many principal directions
        and one variance for all the others, which misses correlation in directions of low variance.
    lr
        The step size: `None` to adapt it, a float, or a `river.optim` scheduler. The paper's is
        `optim.schedulers.InverseScaling(0.1, 0.5)`. It can be changed later.
    warm_up
        How many events feed only the covariances. `"auto"` is 16.
    rounding
        `"top"` keeps the k leading pairs of the averaged iterate. `"random"` is the paper's
        rounding: a new draw of up to k pairs for each snapshot.
    seed
        For `rounding="random"`. Nothing else is random.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.
    refine
        Whether to polish each snapshot: solve exactly within the span of the averaged iterate, and
        then take power steps. `False` is the paper's rounding alone. With `whitening_rank` there
        are no power steps, and with `rounding="random"` the draw is left as it fell. It can be
        changed later.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.
    lags
        The first view gains this many past events, of every view.
    x_lags
        The first view is its own keys at just these lags, such as `range(36)` or `[10]`. `None` is
        `[0]`. An event whose past reaches before its sequence is not learned. It excludes `lags`.
    y_lags
        The same for the second view. Both views may select a key if they share no lag.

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
        return MSG(self.n_components, self._cap(auto=start_size(self.n_components)))


@public
class MEGCCA(StochasticModel):
    """Streaming CCA by matrix exponentiated gradient: Algorithm 2 of Arora et al. (2017).

    It differs from `MSGCCA` in its multiplicative step, and has the same costs at equal rank.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` is d/n for a view of d features
        after n events: a share of each variance or, if that does better on new events, of the part
        that the rest of the view leaves unexplained. A rare feature gets more. A float is constant,
        and 0 is classical CCA. A pair, or a dict like `ridge`, gives each view its own. It can be
        changed later.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
    absent
        What an absent key means: `"zero"`, as in sparse data, or `"mean"` for a reading that did
        not arrive. That counts as missing, as `None` and NaN always do.
    fading_factor
        The weight of the newest event, as in `river.stats.EWMean`. The model then remembers about 2
        / `fading_factor` events. `None` never forgets. It can be changed later.
    max_staleness
        A read solves again once this share of the remembered events is newer than the last
        solution. 0 is always current, and slow. It can be changed later.
    max_features
        The most features to accept, over all views and lags. `None` is 4,096, or 500,000 with
        `whitening_rank`. It can be changed later.
    rank
        The cap K on the iterate's rank. `"auto"` is 2k + 8 for MSG and 2k + 16 for MEG. `None` is
        the uncapped algorithm, which takes O(d³) an event.
    whitening_rank
        `None` whitens fully, by a Cholesky factor. An integer keeps that many principal directions
        and one variance for all the others, which misses correlation in directions of low variance.
    lr
        The step size: `None` to adapt it, a float, or a `river.optim` scheduler. The paper's is
        `optim.schedulers.InverseScaling(0.1, 0.5)`. It can be changed later.
    warm_up
        How many events feed only the covariances. `"auto"` is 16.
    rounding
        `"top"` keeps the k leading pairs of the averaged iterate. `"random"` is the paper's
        rounding: a new draw of up to k pairs for each snapshot.
    seed
        For `rounding="random"`. Nothing else is random.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.
    refine
        Whether to polish each snapshot: solve exactly within the span of the averaged iterate, and
        then take power steps. `False` is the paper's rounding alone. With `whitening_rank` there
        are no power steps, and with `rounding="random"` the draw is left as it fell. It can be
        changed later.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.
    lags
        The first view gains this many past events, of every view.
    x_lags
        The first view is its own keys at just these lags, such as `range(36)` or `[10]`. `None` is
        `[0]`. An event whose past reaches before its sequence is not learned. It excludes `lags`.
    y_lags
        The same for the second view. Both views may select a key if they share no lag.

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
        rank = self._cap(auto=start_size(self.n_components) + SPARE_RANK)
        return MEG(self.n_components) if rank is None else CappedMEG(self.n_components, rank)
