"""`WideCCA`: for streams too wide for a covariance matrix."""

from __future__ import annotations

from typing import ClassVar

from river_cca.estimators.pickling import public
from river_cca.estimators.scoring import Traits
from river_cca.estimators.transformer import Transformer
from river_cca.estimators.wide_engine import WideEngine
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.schema import Schema
from river_cca.input.selection import Selector
from river_cca.solvers.wide.dense import DenseLearner
from river_cca.streaming.settings import Settings

WIDE_LIMIT = 5_000_000  # about 3 GB with four components, counting the keys


@public
class WideCCA(Transformer):
    """Streaming CCA for text, tags, and anything else too wide for a d × d matrix.

    Each block of events takes one implicit step of alternating least squares. Memory is O(dK),
    where K is a constant plus `n_components`, or plus the smaller view's width if that is less. On
    sparse events, learning and transforming take O(K) for each non-zero value, however many
    features there are. On dense events they take O(dK), and K includes `preconditioner_rank`. The
    model tells the two kinds of stream apart by itself.

    A table may be a SciPy sparse matrix, or have pandas' sparse columns. These are never made
    dense: a cell that is not stored is an absent key.

    The correlations, and the unit variance of the outputs, are estimates. Where `CCA` fits in
    memory, it is more accurate.

    A missing value takes its feature's running mean. That leaves the directions much as they
    were, but weakens the correlations; `CCA` has no such bias. An event with no target, or with no
    value in one of the views, is counted and teaches nothing.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view. `None` is as many as the
        smaller view has features, as suits class labels. It refuses an event that would give both
        views more than 256.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` is d/n for a view of d features
        after n events, and more for a rare feature; on sparse events it is three pseudo-counts. A
        float is constant, and 0 is classical CCA. A pair, or a dict like `ridge`, gives each view
        its own. It can be changed later.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
        Without it, one feature or spike with a million times the others' spread hides them.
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
        The most features to accept, over both views. `None` is 5,000,000. It can be changed later.
    preconditioner_rank
        How many of each view's principal directions the steps allow for, on dense events. Raise it
        for features that are strongly correlated with one another.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.

    Examples
    --------
    >>> from river import feature_extraction
    >>> from river_cca import WideCCA

    >>> model = feature_extraction.BagOfWords() | WideCCA(n_components=1)
    >>> posts = [("late goal wins the cup", "sport"), ("rates rise again", "money")]
    >>> for text, tag in posts * 20:
    ...     model.learn_one(text, tag)
    >>> score = lambda text: model.transform_one(text)["cca_x0"]
    >>> score("what a late goal in the cup") * score("rates rise") < 0
    True

    """

    _checks: ClassVar[dict[str, Check]] = {
        "n_components": checks.N_COMPONENTS_OR_NONE,
        "x_features": checks.SELECTOR,
        "y_features": checks.SELECTOR,
        "l2": checks.L2_BY_VIEW,
        "scale": checks.flag(),
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "preconditioner_rank": checks.integer(1, checks.LARGEST_RANK),
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
    }

    def __init__(
        self,
        n_components: int | None = 2,
        x_features: Selector | None = None,
        y_features: Selector | None = None,
        l2: checks.Ridges | None = None,
        scale: bool = True,
        absent: str = "zero",
        fading_factor: float | None = None,
        max_staleness: float = 0.05,
        max_features: int | None = None,
        preconditioner_rank: int = 16,
        *,
        prefix: str = "cca",
        steady: bool = False,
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
        self.preconditioner_rank = preconditioner_rank
        self.prefix = prefix
        self.steady = steady
        self.__post_init__()

    def _make_learner(self, settings: Settings) -> DenseLearner:
        return DenseLearner(settings, self.preconditioner_rank)

    def _make_engine(self, schema: Schema, settings: Settings, traits: Traits) -> WideEngine:
        return WideEngine(schema, self._make_learner(settings), traits)

    def _feature_limit(self) -> tuple[int, str]:
        return WIDE_LIMIT, ", or hash the keys with river.preprocessing.FeatureHasher"
