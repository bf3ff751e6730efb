"""River's kinds of learner, for classes, tags and a number: thin layers over our models."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.common.layout import Y
from river_cca.estimators import scoring
from river_cca.estimators.base import Event
from river_cca.estimators.cca import CCA
from river_cca.estimators.pickling import FORMAT_VERSION, Portable, public, upgraded
from river_cca.estimators.regressor import CCARegressor
from river_cca.estimators.transformer import Transformer
from river_cca.input.batch import misordered
from river_cca.input.frames import series_like, table_like
from river_cca.input.labels import as_label, as_scalar, as_tags, one_for_each_row
from river_cca.input.values import TargetKind, shown
from river_cca.kernels.conventions.events import TARGET_KEY
from river_cca.results.decisions import Discriminant, tag_threshold
from river_cca.results.snapshot import Snapshot


class Predictor(Portable, base.Estimator):
    """Its one parameter is the model, which learns in place. It is kept as `_model`."""

    _model: Any

    def _accept(self, name: str, model: Any, kind: type, target_kind: TargetKind) -> None:
        who = type(self).__name__
        if not isinstance(model, kind):
            expected = "CCARegressor" if kind is CCARegressor else "transformer of two views"
            raise ValueError(f"{name} must be None or a {expected}, not {shown(model)}.")
        for option in ("y_features", "y_lags", "confounders"):
            if getattr(model, option, None) is not None:
                raise ValueError(f"{who} predicts the target, so {name} cannot have {option}.")
        self._model = model
        schema = self._model._engine.schema
        if schema.target_kind not in (None, target_kind):
            raise ValueError(
                f"{who} cannot use a {name} whose targets were each a {schema.target_kind}."
            )
        schema.target_kind = target_kind

    def _check_order(self, **tables: Any) -> None:
        """The model is given a list of targets, and so cannot see the labels of their rows."""
        if message := misordered(**tables):
            self._model._engine.notices.warn_of_call("order", message)

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(self._get_params())

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A new model. With `include_attributes` it keeps what was learned."""
        if not include_attributes:
            return super().clone(new_params)
        result = copy.deepcopy(self)
        result.mutate(new_params or {})
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "attributes": vars(self).copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state, type(self).__name__)["attributes"])


@public
class CCAClassifier(Predictor, base.MiniBatchClassifier):
    """A classifier for any number of classes, with no scaler and no learning rate.

    CCA of the features against the class is Fisher's linear discriminant. This takes its scores to
    vary alike in every class, and gives each class its probability by Bayes' rule. Classes may
    arrive at any time. A label is any hashable value, and comes back as it was given.

    Parameters
    ----------
    cca
        The transformer that finds the scores. `None` is `CCA(None)`, which is linear. Use
        `KernelCCA(None)` for curved boundaries, `WideCCA(None)` for text, and a `fading_factor` for
        a stream that drifts. c classes need c − 1 components.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from river_cca import CCAClassifier

    >>> evaluate.progressive_val_score(datasets.Phishing(), CCAClassifier(), metrics.Accuracy())
    Accuracy: 89...%

    """

    def __init__(self, cca: Transformer | None = None) -> None:
        self.cca = CCA(None) if cca is None else cca

    @property
    def cca(self) -> Transformer:
        return self._model

    @cca.setter
    def cca(self, model: Transformer) -> None:
        self._accept("cca", model, Transformer, "label")
        self._counts: dict[Hashable, int] = {}
        self._rule: tuple[list[Hashable], Discriminant] | None = None

    @property
    def _multiclass(self) -> bool:
        return True

    @property
    def classes(self) -> list[Any]:
        """The labels, in the order of the columns of `predict_proba_many`."""
        return list(self._model._engine.schema.index(True))

    def learn_one(self, x: Event, y: Any, w: float = 1.0) -> None:
        """Learn one event, as `CCA.learn_one` does."""
        self._model.learn_one(x, as_label(y), w)
        self._count(y, 1)

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Learn the rows of a table, with a series or a list of their labels."""
        labels = one_for_each_row(y, as_label)
        self._check_order(X=X, y=y)
        self._model.learn_many(X, labels, w)
        for label, count in Counter(labels).items():
            self._count(label, count)

    def _count(self, label: Hashable, count: int) -> None:
        """A class that has doubled calls for a solve, however few of all the events it has."""
        before = self._counts.get(label, 0)
        if not before:  # a model that forgets may have let others go
            known = self._model._engine.schema.index(True)
            self._counts = {key: n for key, n in self._counts.items() if key in known}
        self._counts[label] = before + count
        if (before + count).bit_length() > before.bit_length():
            self._model._engine.expire()
            self._rule = None

    def predict_proba_one(self, x: Event, **kwargs: Any) -> dict[Any, float]:
        """The probability of each class so far. None of them is 0."""
        scores = np.array([list(self._model.transform_one(x).values())])
        labels, probabilities = self._probabilities(scores)
        return dict(zip(labels, probabilities[0].tolist(), strict=True))

    def predict_proba_many(self, X: Any) -> Any:
        """A column for each of `classes`: an array for an array, else a frame."""
        return table_like(X, *self._table_probabilities(X))

    def predict_many(self, X: Any) -> Any:
        """The likeliest class of each row: an array for an array, else a series."""
        labels, probabilities = self._table_probabilities(X)
        if not labels:
            return series_like(X, [None] * len(probabilities))
        return series_like(X, [labels[i] for i in probabilities.argmax(axis=1).tolist()])

    def _table_probabilities(self, X: Any) -> tuple[list[Hashable], Floats]:
        model = self._model
        return self._probabilities(
            scoring.table_scores(model._engine, X, None, model._event_keys)[1]
        )

    def _probabilities(self, scores: Floats) -> tuple[list[Hashable], Floats]:
        """The scores must come from the model's present snapshot."""
        learner = self._model._learner
        if self._rule is None or self._rule[1].snapshot is not learner.snapshot:
            self._rule = self.classes, Discriminant(learner.snapshot, learner.layout.slots[Y])
        labels, discriminant = self._rule
        return labels, discriminant.probabilities(scores)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_rule"] = None
        return state


@public
class CCAMultiLabelClassifier(Predictor, base.MultiLabelClassifier):
    """Gives each event its tags, by a regression of all the tags on the features.

    A tag's probability is its predicted value, kept between 0 and 1. `predict_one` does not cut
    those at a half, which would lose the rare tags, but so that as many tags are given as occur.

    Parameters
    ----------
    regressor
        `None` is `CCARegressor(None)`. With fewer components, the tags share their strength.

    Examples
    --------
    >>> from river_cca import CCAMultiLabelClassifier

    >>> model = CCAMultiLabelClassifier()
    >>> for wheels, wings, tags in [(4, 0, {"road"}), (0, 2, {"air"}), (3, 2, {"road", "air"})] * 9:
    ...     model.learn_one({"wheels": wheels, "wings": wings}, tags)
    >>> model.predict_one({"wheels": 4, "wings": 0})
    {'road': True, 'air': False}

    """

    def __init__(self, regressor: CCARegressor | None = None) -> None:
        self.regressor = CCARegressor(None) if regressor is None else regressor

    @property
    def regressor(self) -> CCARegressor:
        return self._model

    @regressor.setter
    def regressor(self, model: CCARegressor) -> None:
        self._accept("regressor", model, CCARegressor, "dict")
        self._threshold: tuple[Snapshot, float] | None = None

    def learn_one(self, x: Event, y: Any, w: float = 1.0) -> None:
        """Learn one event. `y` is a dict of bools, or a set or a list of the tags that it has."""
        self._model.learn_one(x, self._target(y, self._known_tags()), w)

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Learn a table. `y` has a column of bools for each tag, or is a list of targets."""
        targets = one_for_each_row(
            y, partial(self._target, known=self._known_tags()), takes_tables=True
        )
        self._check_order(X=X, y=y)
        self._model.learn_many(X, targets, w)

    def _known_tags(self) -> dict[Hashable, bool] | None:
        """Each as False, if an absent one would count as missing."""
        schema = self._model._engine.schema
        return None if schema.absent_is_zero else dict.fromkeys(schema.index(True), False)

    @staticmethod
    def _target(y: Any, known: dict[Hashable, bool] | None) -> dict[Hashable, Any]:
        """A set or a list also says which of the `known` tags it lacks. It adds its own to them."""
        tags = as_tags(y)
        if known is None:
            return tags
        known.update(dict.fromkeys(tags, False))
        return tags if isinstance(y, Mapping) else known | tags

    def predict_proba_one(self, x: Event, **kwargs: Any) -> dict[Any, dict[bool, float]]:
        """For each tag so far, the probabilities of False and of True."""
        values = self._model.predict_one(x)
        shares = {tag: min(max(value, 0.0), 1.0) for tag, value in values.items()}
        return {tag: {False: 1 - share, True: share} for tag, share in shares.items()}

    def predict_one(self, x: Event, **kwargs: Any) -> dict[Any, bool]:
        """For each tag so far, whether the event gets it."""
        values, snapshot = self._model.predict_one(x), self._model._learner.snapshot
        if self._threshold is None or self._threshold[0] is not snapshot:
            self._threshold = snapshot, tag_threshold(snapshot)
        return {tag: value > self._threshold[1] for tag, value in values.items()}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_threshold"] = None
        return state


@public
class CCAScalarRegressor(Predictor, base.MiniBatchRegressor):
    """Ridge regression of one number, with no scaler and no learning rate.

    It is `CCARegressor` in the form that river's metrics, ensembles and target scalers expect. It
    predicts 0.0 until it has seen a target.

    Parameters
    ----------
    regressor
        `None` is `CCARegressor(None)`. Pass your own for lags, fading or a fixed ridge.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from river_cca import CCAScalarRegressor

    >>> model = CCAScalarRegressor()
    >>> evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    MAE: 0.5...

    """

    def __init__(self, regressor: CCARegressor | None = None) -> None:
        self.regressor = CCARegressor(None) if regressor is None else regressor

    @property
    def regressor(self) -> CCARegressor:
        return self._model

    @regressor.setter
    def regressor(self, model: CCARegressor) -> None:
        self._accept("regressor", model, CCARegressor, "number")

    def learn_one(self, x: Event, y: Any, w: float = 1.0) -> None:
        """Learn one event. `y` is a number, or NaN if it is missing."""
        self._model.learn_one(x, as_scalar(y), w)

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Learn the rows of a table, with a series or a list of their targets."""
        targets = np.array(one_for_each_row(y, _scalar_or_gap), float)
        self._check_order(X=X, y=y)
        self._model.learn_many(X, targets, w)

    def predict_one(self, x: Event) -> float:
        """The predicted number."""
        return self._model.predict_one(x).get(TARGET_KEY, 0.0)

    def predict_many(self, X: Any, y: Any = None) -> Any:
        """An array for an array, else a series. Under `lags`, pass the rows' targets as `y`."""
        _, predictions = self._model._predictions(X, y)
        return series_like(X, predictions.sum(axis=1))  # of one column, or of none yet


def _scalar_or_gap(y: Any) -> float:
    return math.nan if y is None else as_scalar(y)
