"""`WideCCA`: for streams too wide for a covariance matrix."""

from __future__ import annotations

from river_cca.estimators import parameters as p
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.transformer import Transformer
from river_cca.solvers.wide.solver import Wide
from river_cca.streaming.block_learner import BlockLearner
from river_cca.streaming.learner import Learner
from river_cca.streaming.settings import Settings

WIDE_LIMIT = 500_000
PRECONDITIONER_RANK = p.Parameter(
    16,
    "an integer, 1 or more",
    lambda v: p.is_whole(v, 1),
    """How many of each view's principal directions the steps allow for. Raise it for dense
    features that are strongly correlated with one another.""",
    keyword_only=False,
)


@public
@estimator
class WideCCA(Transformer):
    """Streaming CCA for text, tags, and anything else too wide for a d × d matrix.

    Each block of events takes one implicit step of alternating least squares. Memory and the time
    to learn an event are O(dK), where K is `n_components + preconditioner_rank` plus a constant.
    `transform_one` costs O(k) for each key of the event. The correlations, and the unit variance
    of the outputs, are estimates. Where `CCA` fits in memory, it is more accurate.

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

    n_components: int = p.N_COMPONENTS.field()
    max_features: int | None = p.MAX_FEATURES.field(
        explanation=f"The most features to accept, over both views. `None` is {WIDE_LIMIT:,}."
    )
    preconditioner_rank: int = PRECONDITIONER_RANK.field()

    def _make_learner(self, settings: Settings) -> Learner:
        return BlockLearner(settings, Wide(self.n_components, self.preconditioner_rank))

    def _feature_limit(self) -> tuple[int, str]:
        return WIDE_LIMIT, ", or hash the keys with river.preprocessing.FeatureHasher"
