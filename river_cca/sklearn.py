"""`CCA` as a scikit-learn transformer. Needs the `sklearn` extra."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.layout import Y
from river_cca.estimators.base import FixedParameterError
from river_cca.estimators.cca import CCA
from river_cca.input.batch import misordered
from river_cca.input.checks import Ridges
from river_cca.input.selection import key_order
from river_cca.input.values import is_missing
from river_cca.results.reconstruction import linear_form

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import Tags, check_array, check_consistent_length
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise type(error)(
        "river_cca.sklearn needs scikit-learn 1.6 or later. Run: pip install -U scikit-learn"
    ) from error

__all__ = ["IncrementalCCA"]

# What `check_array` lets through as X. `CCA` widens the values a few rows at a time.
TABLE = {"accept_sparse": "csr", "ensure_all_finite": "allow-nan"}

Targets: TypeAlias = Floats | list[Any]  # a column for each number, or a class label for each row


class NotNumericError(ValueError, AttributeError):
    """What only a model of numbers has."""


class IncrementalCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Canonical correlation analysis of X and y that can learn a table in parts.

    It is `river_cca.CCA` behind scikit-learn's interface. Memory does not grow with the rows, and
    `partial_fit` on the parts of a table gives what `fit` gives on the whole. NaN is a missing
    value, in X or in y, and X may be sparse. A y of text is a class label.

    Scores are centred and have unit variance. They are 0 for components beyond the rank of the
    data. Unlike scikit-learn's own `CCA`, `fit_transform` returns the scores of X alone, so that
    any step can follow it in a pipeline. For lags or confounders, use `river_cca.CCA`.

    Parameters
    ----------
    n_components
        The number of components. `None` is as many as the smaller view has features.
    l2
        The ridge, which guards against chance correlations. `None` has the model choose it on
        held-out runs of rows, so the choice depends on their order. 0 is classical CCA, and a pair
        is a ridge for X and one for y.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
    fading_factor
        The weight of the newest row. The model then remembers about 2 / `fading_factor` rows.
        `None` never forgets.
    window_size
        Use only this many of the latest rows. It excludes `fading_factor`.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. `None` learns every value as it is.
    n_nonzero
        The most features that a component may use in each view, or a pair of such limits for X and
        y. `None` is no limit.
    max_features
        The most columns to accept, in X and y together. `None` is 4,096.

    Attributes
    ----------
    model_ : river_cca.CCA
        The model itself, which has `summary()`, `significance()` and `held_out_correlations`. Its
        features are named by their positions.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray
        Their names, if X was a frame whose columns are named by strings.

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from river_cca.sklearn import IncrementalCCA

    >>> X, y = load_linnerud(return_X_y=True)
    >>> model = IncrementalCCA(n_components=2, l2=0)
    >>> for start in range(0, 20, 5):
    ...     model = model.partial_fit(X[start : start + 5], y[start : start + 5])
    >>> model.correlations_.round(3)
    array([0.796, 0.201])
    >>> model.transform(X).shape
    (20, 2)

    """

    _is_flat = False  # whether y had one dimension. Pickles of formats 1 to 3 do not say

    def __init__(
        self,
        n_components: int | None = 2,
        l2: Ridges | None = None,
        *,
        scale: bool = True,
        fading_factor: float | None = None,
        window_size: int | None = None,
        max_deviation: float | None = None,
        n_nonzero: int | tuple[int, int] | None = None,
        max_features: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.l2 = l2
        self.scale = scale
        self.fading_factor = fading_factor
        self.window_size = window_size
        self.max_deviation = max_deviation
        self.n_nonzero = n_nonzero
        self.max_features = max_features

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        return tags

    # Learning

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn a table afresh.

        A row with a weight of 3 counts as three repeats, except that it is held out whole when the
        ridge is chosen. So with `l2=None`, the two may end in different ridges.
        """
        self._start(X, y, sample_weight)
        self.model_.refresh()
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn more rows. The components are found when they are next needed.

        A table that is refused leaves the model as it was.
        """
        if not hasattr(self, "model_"):
            self._start(X, y, sample_weight)
            return self
        rows, targets = self._known_rows(X), self._known_targets(y)
        self._follow_parameters()
        _check_order(self.model_, X=X, y=y, sample_weight=sample_weight)
        self.model_.learn_many(rows, targets, _as_weights(sample_weight))
        return self

    def _start(self, X: Any, y: Any, sample_weight: Any) -> None:
        rows, targets = check_array(X, input_name="X", estimator=self, **TABLE), _as_targets(y)
        model = CCA(max_staleness=0, **self._model_parameters())
        _check_order(model, X=X, y=y, sample_weight=sample_weight)
        model.learn_many(rows, targets, _as_weights(sample_weight))
        if not model.n_samples:
            raise ValueError("Every sample_weight is zero, so there is nothing to learn.")
        validate_data(self, X, skip_check_array=True)  # last, as it forgets the earlier columns
        self.model_, self._n_targets, self._is_flat = (
            model,
            _width(targets),
            np.asarray(y).ndim == 1,
        )

    def _model_parameters(self) -> dict[str, Any]:
        """Those of a subclass are its own business."""
        return {name: getattr(self, name) for name in IncrementalCCA._get_param_names()}

    def _follow_parameters(self) -> None:
        """Pass on what `set_params` has changed since the last table."""
        for name, value in self._model_parameters().items():
            try:
                setattr(self.model_, name, value)
            except FixedParameterError:
                raise ValueError(
                    f"{name} has changed from {getattr(self.model_, name)!r} to {value!r}, but "
                    "what was learned depends on it. Set it back, or call fit to start afresh."
                ) from None

    # Reading

    def transform(self, X: Any, y: Any = None) -> Any:
        """The scores of X, a column for each component. With `y`, a pair: those of X and of y."""
        if y is None:
            return self._model.transform_many(self._known_rows(X))
        return self._paired_scores(X, y)

    def inverse_transform(self, X: Any, y: Any = None) -> Any:
        """The least-squares reconstruction of X from its scores. With those of `y`, a pair."""
        rows = self._model.inverse_transform_many(x_scores=check_array(X, input_name="X"))
        if y is None:
            return rows
        return rows, self._model.inverse_transform_many(y_scores=check_array(y, input_name="y"))

    def predict(self, X: Any) -> Floats:
        """The ridge regression of y on the scores of X. NaN for a y that never had a value."""
        model, rows = self._model_of_numbers, self._known_rows(X)
        scores = model.transform_many(rows)
        _, means, slopes = model._read().regression
        predictions = self._by_target((means + scores @ slopes).T).T
        return predictions[:, 0] if self._is_flat else predictions

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean correlation of X's scores with y's, over the components that were found.

        It is not R², which `scoring="r2"` gives. Rows whose whole y is missing are left out.
        """
        x_scores, y_scores = self._paired_scores(X, y)
        weights = np.where(_lacks_target(_as_targets(y)), 0.0, 1.0)
        if sample_weight is not None:
            check_consistent_length(weights, sample_weight)
            weights *= check_array(sample_weight, ensure_2d=False, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("There is nothing to score: each row lacks y, or has zero weight.")
        products = _unit_columns(x_scores, weights) * _unit_columns(y_scores, weights)
        return float(products.sum() / max(1, np.count_nonzero(self.correlations_)))

    def _paired_scores(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        model, rows, targets = self._model, self._known_rows(X), self._known_targets(y)
        check_consistent_length(rows, targets)
        _check_order(model, X=X, y=y)
        return model.transform_many(rows), model.transform_y_many(targets)

    def _known_rows(self, X: Any) -> Any:
        return validate_data(self, X, reset=False, **TABLE)

    def _known_targets(self, y: Any) -> Targets:
        targets = _as_targets(y)
        if _width(targets) != self._n_targets:
            given, learned = (
                f"{width} columns" if width else "class labels"
                for width in (_width(targets), self._n_targets)
            )
            raise ValueError(f"y has {given}, but {type(self).__name__} has learned {learned}.")
        return targets

    # What was learned

    @property
    def _model(self) -> CCA:
        check_is_fitted(self)
        return self.model_

    @property
    def _model_of_numbers(self) -> CCA:
        if hasattr(self, "classes_"):
            raise NotNumericError(
                "IncrementalCCA predicts numbers, but it has learned class labels. Put a "
                "classifier after it in a pipeline."
            )
        return self._model

    def _by_target(self, figures: Floats) -> Floats:
        """From a row for each column of y that has had a value, to one for each column."""
        snapshot = self._model._read()
        rows = np.full((len(snapshot.layout), *figures.shape[1:]), math.nan)
        rows[snapshot.regression[0]] = figures
        return rows[snapshot.layout.slots[Y]]

    @property
    def _targets(self) -> Iterable[Hashable]:
        return range(self._n_targets) if self._n_targets else self.classes_.tolist()

    @property
    def classes_(self) -> NDArray[Any]:
        """If y was a class label, the classes, sorted. Each is one feature of y."""
        check_is_fitted(self)
        if self._n_targets:
            raise AttributeError("There are no classes_, since y was made of numbers.")
        return np.array(sorted(self.model_.y_weights, key=key_order), object)

    @property
    def coef_(self) -> Floats:
        """A row for each column of y. Without gaps, `predict` is `X @ coef_.T + intercept_`."""
        snapshot = self._model_of_numbers._read()
        slopes, _ = linear_form(snapshot, len(snapshot.layout))
        return self._by_target(slopes[:, : self.n_features_in_])

    @property
    def intercept_(self) -> Floats:
        """For each column of y, its prediction where X is 0."""
        snapshot = self._model_of_numbers._read()
        return self._by_target(linear_form(snapshot, len(snapshot.layout))[1])

    @property
    def correlations_(self) -> Floats:
        """Each component's correlation on the rows learned."""
        return np.array(self._model.correlations)

    @property
    def x_weights_(self) -> Floats:
        """A row for each column of X, in its own units: scores are `(X - x_mean_) @ x_weights_`."""
        return _by_position(self._model.x_weights, range(self.n_features_in_))

    @property
    def y_weights_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_weights, self._targets)

    @property
    def x_rotations_(self) -> Floats:
        """`x_weights_`, under scikit-learn's name for the matrix that gives the scores."""
        return self.x_weights_

    @property
    def y_rotations_(self) -> Floats:
        """The same for y."""
        return self.y_weights_

    @property
    def x_loadings_(self) -> Floats:
        """The correlation of each column of X with each of X's scores."""
        return _by_position(self._model.x_loadings, range(self.n_features_in_))

    @property
    def y_loadings_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_loadings, self._targets)

    @property
    def x_mean_(self) -> Floats:
        """The mean of each column of X. It is NaN for one that has never had a value."""
        return _by_position(self._model.x_means, range(self.n_features_in_))

    @property
    def y_mean_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_means, self._targets)

    @property
    def n_samples_seen_(self) -> int:
        """The number of rows learned, but for those of weight 0."""
        return self._model.n_samples

    @property
    def _n_features_out(self) -> int:
        return len(self._model.correlations)


def _check_order(model: CCA, **tables: Any) -> None:
    """The model is given arrays, and so cannot see the labels of their rows."""
    if message := misordered(**tables):
        model._engine.notices.warn_of_call("order", message)


def _as_targets(y: Any) -> Targets:
    if y is None:
        raise ValueError("IncrementalCCA requires y to be passed, but the target y is None.")
    given = np.asarray(y) if hasattr(y, "__array__") else np.array(y, object)
    if given.dtype.kind in "OSUT" and given.shape[1:] in ((), (1,)):
        labels = given.ravel().tolist()
        if any(isinstance(label, str | bytes) for label in labels):
            return labels
    targets = check_array(
        y, input_name="y", dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan"
    )
    return targets.reshape(len(targets), -1)


def _width(targets: Targets) -> int:
    """0 for class labels."""
    return 0 if isinstance(targets, list) else targets.shape[1]


def _lacks_target(targets: Targets) -> Any:
    return list(map(is_missing, targets)) if isinstance(targets, list) else np.isnan(targets).all(1)


def _as_weights(sample_weight: Any) -> Floats | None:
    return None if sample_weight is None else np.asarray(sample_weight, float)


def _by_position(figures: Mapping[Hashable, Any], columns: Iterable[Hashable]) -> Floats:
    return np.array([figures.get(column, math.nan) for column in columns])


def _unit_columns(scores: Floats, weights: Floats) -> Floats:
    """Centred and scaled, so that the dot product of two is their weighted correlation."""
    deviations = scores - scores[weights.argmax()]  # a constant becomes exactly 0
    deviations -= np.average(deviations, axis=0, weights=weights)
    deviations *= np.sqrt(weights)[:, None]
    return deviations * inverse_or_zero(np.linalg.norm(deviations, axis=0))
