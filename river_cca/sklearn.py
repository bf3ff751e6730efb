"""`CCA` as a scikit-learn transformer. Needs the `sklearn` extra."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.estimators.base import FixedParameterError
from river_cca.estimators.cca import CCA
from river_cca.input.batch import misordered

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import Tags, check_array, check_consistent_length
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise type(error)(
        "river_cca.sklearn needs scikit-learn 1.6 or later. In the checkout, run: "
        'pip install -e ".[sklearn]"'
    ) from error

__all__ = ["IncrementalCCA"]

# What `check_array` lets through as X. `CCA` widens the values a few rows at a time.
TABLE = {"accept_sparse": "csr", "ensure_all_finite": "allow-nan"}


class IncrementalCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Canonical correlation analysis of X and y that can learn a table in parts.

    It is `river_cca.CCA` behind scikit-learn's interface. Memory does not grow with the rows, and
    `partial_fit` on the parts of a table gives what `fit` gives on the whole. NaN is a missing
    value, in X or in y, and X may be sparse.

    Scores are centred and have unit variance. They are 0 for components beyond the rank of the
    data. Unlike scikit-learn's own `CCA`, `fit_transform` returns the scores of X alone, so that
    any step can follow it in a pipeline. For lags or confounders use `river_cca.CCA`, and to
    predict y, `river_cca.CCARegressor`.

    Parameters
    ----------
    n_components
        The number of components. `None` is as many as the smaller view has features.
    l2
        The ridge, which guards against chance correlations. `None` has the model choose it on
        held-out runs of rows, so the choice depends on their order. 0 is classical CCA.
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

    def __init__(
        self,
        n_components: int | None = 2,
        l2: float | None = None,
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
        self.model_, self._n_targets = model, targets.shape[1]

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

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean, over the components, of the correlation of X's scores with y's.

        A component that does not vary counts as 0. Rows whose whole y is missing are left out.
        """
        x_scores, y_scores = self._paired_scores(X, y)
        weights = np.where(np.isnan(_as_targets(y)).all(axis=1), 0.0, 1.0)
        if sample_weight is not None:
            check_consistent_length(weights, sample_weight)
            weights *= check_array(sample_weight, ensure_2d=False, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("There is nothing to score: each row lacks y, or has zero weight.")
        products = _unit_columns(x_scores, weights) * _unit_columns(y_scores, weights)
        return float(products.sum(axis=0).mean())

    def _paired_scores(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        model, rows, targets = self._model, self._known_rows(X), self._known_targets(y)
        check_consistent_length(rows, targets)
        _check_order(model, X=X, y=y)
        return model.transform_many(rows), model.transform_y_many(targets)

    def _known_rows(self, X: Any) -> Any:
        return validate_data(self, X, reset=False, **TABLE)

    def _known_targets(self, y: Any) -> Floats:
        targets = _as_targets(y)
        if targets.shape[1] != self._n_targets:
            raise ValueError(
                f"y has {targets.shape[1]} columns, but {type(self).__name__} has learned "
                f"{self._n_targets}."
            )
        return targets

    # What was learned

    @property
    def _model(self) -> CCA:
        check_is_fitted(self)
        return self.model_

    @property
    def correlations_(self) -> Floats:
        """Each component's correlation on the rows learned, in descending order."""
        return np.array(self._model.correlations)

    @property
    def x_weights_(self) -> Floats:
        """A row for each column of X, in its own units: scores are `(X - x_mean_) @ x_weights_`."""
        return _by_position(self._model.x_weights, self.n_features_in_)

    @property
    def y_weights_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_weights, self._n_targets)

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
        return _by_position(self._model.x_loadings, self.n_features_in_)

    @property
    def y_loadings_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_loadings, self._n_targets)

    @property
    def x_mean_(self) -> Floats:
        """The mean of each column of X. It is NaN for one that has never had a value."""
        return _by_position(self._model.x_means, self.n_features_in_)

    @property
    def y_mean_(self) -> Floats:
        """The same for y."""
        return _by_position(self._model.y_means, self._n_targets)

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


def _as_targets(y: Any) -> Floats:
    if y is None:
        raise ValueError("IncrementalCCA requires y to be passed, but the target y is None.")
    targets = check_array(
        y, input_name="y", dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan"
    )
    return targets.reshape(len(targets), -1)


def _as_weights(sample_weight: Any) -> Floats | None:
    return None if sample_weight is None else np.asarray(sample_weight, float)


def _by_position(figures: Mapping[Hashable, Any], size: int) -> Floats:
    return np.array([figures.get(column, math.nan) for column in range(size)])


def _unit_columns(scores: Floats, weights: Floats) -> Floats:
    """Centred and scaled, so that the dot product of two is their weighted correlation."""
    deviations = scores - scores[weights.argmax()]  # a constant becomes exactly 0
    deviations -= np.average(deviations, axis=0, weights=weights)
    deviations *= np.sqrt(weights)[:, None]
    return deviations * inverse_or_zero(np.linalg.norm(deviations, axis=0))
