"""What follows from the covariances of features and scores: loadings, and the way back."""

from __future__ import annotations

import abc
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import X, Y
from river_cca.estimators.scoring import output_keys
from river_cca.estimators.transformer import Transformer
from river_cca.input.draft import Draft
from river_cca.input.frames import table_like
from river_cca.input.scores import read_score_tables, read_scores
from river_cca.results.reconstruction import reconstruction
from river_cca.results.snapshot import Snapshot
from river_cca.results.summary import Findings


class ExplainedTransformer(Transformer):
    """A transformer whose solver knows how each feature varies with each score."""

    @property
    @abc.abstractmethod
    def held_out_correlations(self) -> list[float]: ...

    @property
    def x_means(self) -> dict[Any, float]:
        """What x is centred on: `cca_xi` is the sum of `x_weights[f][i] * (x[f] - x_means[f])`.

        A feature that has never had a value is left out. Its weights are 0.
        """
        return self._means(X)

    @property
    def y_means(self) -> dict[Any, float]:
        """What y is centred on: `cca_yi` is the sum of `y_weights[f][i] * (y[f] - y_means[f])`.

        A feature that has never had a value is left out. Its weights are 0.
        """
        return self._means(Y)

    @property
    def x_loadings(self) -> dict[Any, list[float]]:
        """Each x feature's correlation with each `cca_xi`. Interpret these, not the weights."""
        return self._by_feature(self._read().loadings(), X)

    @property
    def y_loadings(self) -> dict[Any, list[float]]:
        """Each y feature's correlation with each `cca_yi`."""
        return self._by_feature(self._read().loadings(), Y)

    @property
    def x_variance_explained(self) -> list[float]:
        """The share of x's standardised variance that each `cca_xi` explains."""
        return self._read().explained(X, cross=False).tolist()

    @property
    def y_variance_explained(self) -> list[float]:
        """The share of y's standardised variance that each `cca_yi` explains."""
        return self._read().explained(Y, cross=False).tolist()

    @property
    def x_redundancy(self) -> list[float]:
        """The share of x's standardised variance that each `cca_yi` explains."""
        return self._read().explained(X, cross=True).tolist()

    @property
    def y_redundancy(self) -> list[float]:
        """The share of y's standardised variance that each `cca_xi` explains."""
        return self._read().explained(Y, cross=True).tolist()

    def inverse_transform_one(self, scores: Mapping[Any, Any]) -> dict[Any, float]:
        """The least-squares reconstruction of each view whose scores are given.

        Where both views are rebuilt and a target shares its name with a feature, the target is
        listed as `("y", name)`. A feature that has never had a value is left out.

        Parameters
        ----------
        scores
            Any of the outputs of `transform_one` and `transform_y_one`. The features are estimated
            from the scores that are present. Other keys are ignored.

        """
        snapshot = self._read()
        slots, rows = self._rebuilt(snapshot, read_scores(scores, self._score_keys(snapshot.k)))
        names = self._rebuilt_names(slots)
        entries = zip(names, rows[0].tolist(), strict=True)
        return {name: value for name, value in entries if not math.isnan(value)}

    def inverse_transform_many(self, x_scores: Any = None, y_scores: Any = None) -> Any:
        """`inverse_transform_one` for each row: an array for arrays, else a frame.

        It has the features of the views whose scores are given, in the order of the learned
        columns. A feature that has never had a value is NaN.

        Parameters
        ----------
        x_scores
            An array with a column for each component, or a frame with any of the columns `cca_x0`,
            `cca_x1`, …. The features are estimated from the scores that are present and not NaN.
        y_scores
            The same for the second view.

        """
        snapshot, draft = self._read(), Draft(self._engine.schema)
        given = read_score_tables(draft, x_scores, y_scores, self._score_keys(snapshot.k))
        self._engine.warn_of(draft)
        slots, rows = self._rebuilt(snapshot, given)
        like = y_scores if x_scores is None else x_scores
        return table_like(like, self._rebuilt_names(slots), rows)

    def _score_keys(self, k: int) -> list[tuple[str, ...]]:
        return [output_keys(self.prefix, (view,), k) for view in "xy"]

    def _rebuilt(self, snapshot: Snapshot, scores: dict[int, Floats]) -> tuple[Ints, Floats]:
        """The slots of the views that have scores, and a row of their values for each event."""
        schema = self._engine.schema
        slots = schema.in_column_order(np.flatnonzero(np.isin(schema.layout.view, list(scores))))
        rows = np.zeros((max(map(len, scores.values()), default=1), len(schema.layout)))
        for view, values in scores.items():
            rows[:, snapshot.layout.slots[view]] = reconstruction(snapshot, view, values)
        rows[:, ~self._has_value(snapshot)] = math.nan
        return slots, rows[:, slots]

    def _rebuilt_names(self, slots: Ints) -> list[Hashable]:
        schema = self._engine.schema
        has_both_views = len(set(schema.layout.view[slots].tolist())) > 1
        return schema.slot_names(slots, distinct=has_both_views)

    def _current(self) -> Snapshot:
        """A snapshot of every event so far."""
        if self._learner.unseen:
            self.refresh()
        return self._read()

    def _findings(self) -> Findings:
        snapshot, schema = self._current(), self._engine.schema
        return Findings(
            title=type(self).__name__,
            n_samples=self.n_samples,
            prefix=self.prefix,
            snapshot=snapshot,
            names=schema.slot_names(snapshot.all_slots),
            held_out=self.held_out_correlations,
        )
