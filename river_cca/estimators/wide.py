"""`WideCCA`: for streams too wide for a covariance matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from river_cca.estimators import parameters as p
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.transformer import Transformer, output_keys
from river_cca.input.frames import table_like
from river_cca.input.newcomers import Newcomers
from river_cca.input.schema import Draft
from river_cca.input.sparse import is_sparse, read_events, read_rows
from river_cca.kernels.twins.events import plain_target
from river_cca.learning.learner import Outlet, closed
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.wide.learner import WideLearner
from river_cca.streaming.settings import Settings

WIDE_LIMIT = 5_000_000  # about 3 GB with four components, counting the keys
_X_SCORE = "x"  # the key under which a target's outlet leaves the scores of the other view
PRECONDITIONER_RANK = p.Parameter(
    16,
    "an integer, 1 or more",
    lambda v: p.is_whole(v, 1),
    """How many of each view's principal directions the steps allow for, on dense events. Raise it
    for features that are strongly correlated with one another.""",
    keyword_only=False,
)


@public
@estimator
class WideCCA(Transformer):
    """Streaming CCA for text, tags, and anything else too wide for a d × d matrix.

    Each block of events takes one implicit step of alternating least squares. Memory is O(dK),
    where K is `n_components` plus a constant. On sparse events, learning and transforming take
    O(K) for each non-zero value, however many features there are. On dense events they take O(dK),
    and K includes `preconditioner_rank`. The model tells the two kinds of stream apart by itself.

    The correlations, and the unit variance of the outputs, are estimates. Where `CCA` fits in
    memory, it is more accurate.

    A missing value takes its feature's running mean. That leaves the directions much as they
    were, but weakens the correlations; `CCA` has no such bias. An event with no target, or with no
    value in one of the views, is counted and teaches nothing.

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

    _derived = (*Transformer._derived, "_target_outlet")

    def _build(self) -> None:
        super()._build()
        self._learner: WideLearner
        self._target_outlet: Outlet = closed

    def _make_learner(self, settings: Settings) -> WideLearner:
        return WideLearner(settings, self.preconditioner_rank)

    def _feature_limit(self) -> tuple[int, str]:
        return WIDE_LIMIT, ", or hash the keys with river.preprocessing.FeatureHasher"

    def learn_one(self, x: Mapping[Any, Any], y: Any = None, w: float = 1.0) -> None:
        if not (self._intake(x, y, w) or self._take_with_new_keys(x, y, w)):
            super().learn_one(x, y, w)

    def _take_with_new_keys(self, x: Any, y: Any, w: Any) -> bool:
        """The careful path's checkpoint would cost several times as much as learning the event."""
        learner = self._learner.sparse()
        if learner is None:
            return False
        newcomers, n_samples = Newcomers(self._schema, x, y), learner.n_samples
        if not newcomers.are_ordinary:
            return False
        try:
            newcomers.admit()
            learner.grow(self._schema.layout)
            if self._intake(x, y, w):
                return True
            self._withdraw(newcomers)
        except BaseException:
            if learner.n_samples == n_samples:
                self._withdraw(newcomers)
            raise
        return False

    def _withdraw(self, newcomers: Newcomers) -> None:
        newcomers.withdraw()
        self._learner.grow(self._schema.layout)

    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None:
        """Learn the rows of a table, as `learn_one` would.

        A bad value refuses the whole table. After an interrupt, `n_samples` tells how many rows
        went in.

        Parameters
        ----------
        X
            A pandas, polars or PyArrow frame, a 2-D array or a SciPy sparse matrix. The columns of
            the last two are named 0, 1, …. Sparse matrices and pandas' sparse columns are never
            made dense: a cell that is not stored is an absent key.
        y
            The second view, unless that comes from `X`: a table, a series or a list.
        w
            One weight for each row, or one for all. Rows are matched by position.

        """
        if not (self._learner.is_sparse or is_sparse(X) or is_sparse(y)):
            return super().learn_many(X, y, w)
        checked = Draft(self._schema)
        rows = read_events(checked, X, y, w)
        for row in rows:
            if self._schema.target_kind is None and checked.target_kind == "label":
                self._learn_first_label(*row)
            else:
                self.learn_one(*row)
        return None

    def _learn_first_label(self, x: Any, y: Any, weight: float) -> None:
        """Only the table knew that its numbers are classes."""
        draft = Draft(self._schema)
        draft.target_kind = "label"
        self._change(draft, self._learn_entries, draft, draft.event_entries(x, y), weight, x)

    def _open_outlet(self, snapshot: Snapshot, keys: tuple[Any, ...]) -> None:
        """A second outlet serves targets, for as long as the first is open."""
        if self._schema.from_target:
            y_keys = (_X_SCORE,) * snapshot.k + output_keys(self.prefix, ("y",), snapshot.k)
            self._target_outlet = self._learner.outlet(self._schema.target_reader, y_keys, 0)
        super()._open_outlet(snapshot, keys)

    def transform_y_one(self, y: Any) -> dict[Any, float]:
        if self._outlet is not closed:
            scores = self._target_outlet(plain_target(y, self._schema.target_kind))
            if scores is not None:
                del scores[_X_SCORE]
                return scores
        return super().transform_y_one(y)

    def transform_many(self, X: Any, y: Any = None) -> Any:
        """`transform_one` for each row: an array for an array or a sparse matrix, else a frame.

        Sparse input is never made dense. `y` is not used.
        """
        if not (self._learner.is_sparse or is_sparse(X)):
            return super().transform_many(X)
        rows, snapshot = read_rows(Draft(self._schema), X, False, learning=False), self._read()
        keys = output_keys(self.prefix, self._output_views(), snapshot.k)
        scores = np.empty((len(rows), len(keys)))
        for row, entries in zip(scores, rows.entries(), strict=True):
            row[:] = snapshot.scores(*entries)[: len(keys)]
        return table_like(X, keys, scores)
