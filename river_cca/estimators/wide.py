"""`WideCCA`: for streams too wide for a covariance matrix."""

from __future__ import annotations

from river_cca.estimators.base import WIDE_LIMIT
from river_cca.estimators.pickling import public
from river_cca.estimators.transformer import Transformer
from river_cca.input.selection import Selector
from river_cca.solvers.wide.solver import Wide
from river_cca.streaming.learner import Learner, StreamLearner
from river_cca.streaming.stream import Ridge


@public
class WideCCA(Transformer):
    """Streaming CCA for text, tags, and anything else too wide for a d × d matrix.

    Each block of events takes one implicit step of alternating least squares. Memory and the time
    to learn an event are O(dK), where K is `n_components + preconditioner_rank` plus a constant.
    `transform_one` costs O(k) for each key of the event. The correlations, and the unit variance
    of the outputs, are estimates. Where `CCA` fits in memory, it is more accurate.

    Parameters
    ----------
    n_components, x_features, y_features, l2, scale, absent, fading_factor, max_staleness
        As in `CCA`.
    max_features
        The most features to accept, over both views. `None` is 500,000.
    preconditioner_rank
        How many of each view's principal directions the steps allow for. Raise it for dense
        features that are strongly correlated with one another.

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
        preconditioner_rank: int = 16,
    ) -> None:
        self.preconditioner_rank = preconditioner_rank
        super().__init__(
            n_components, x_features, y_features, l2, scale, absent,
            fading_factor, max_staleness, max_features,
        )  # fmt: skip

    def _make_learner(self, ridge: Ridge) -> Learner:
        solver = Wide(self.n_components, self.preconditioner_rank)
        return StreamLearner(self.n_components, solver, ridge, self.fading_factor)

    def _feature_limit(self) -> tuple[int, str]:
        return WIDE_LIMIT, ", or hash the keys with river.preprocessing.FeatureHasher"
