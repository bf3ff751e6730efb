"""`CCA`: the exact solver as a transformer, and what it can say about the data."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import X, Y
from river_cca.estimators import parameters as p
from river_cca.estimators.centred import Centred
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.exact import ExactTwoViewModel
from river_cca.estimators.transformer import Transformer, output_keys
from river_cca.input.values import as_dict, as_number, shown
from river_cca.results.reconstruction import reconstruction
from river_cca.results.report import Report
from river_cca.results.significance import Significance
from river_cca.results.snapshot import Snapshot
from river_cca.results.summary import summary
from river_cca.solvers.exact.few_features import FewFeaturesSolver
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings


def _is_limit(value: Any) -> bool:
    limits = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
    return value is None or all(p.is_whole(limit, 1) for limit in limits)


N_NONZERO = p.Parameter(
    None,
    "None, an integer of 1 or more, or a pair of such integers for x and y",
    _is_limit,
    """The most features that a component may use in each view, or a pair of such limits for x and
    y. `None` is no limit. Sparse components come from a local search, may be correlated with one
    another, and have no test of significance.""",
    mutable=True,
)


@public
@estimator
class CCA(ExactTwoViewModel, Transformer, Centred):
    """Exact streaming canonical correlation analysis.

    Finds the k pairs of directions along which two views of each event are most correlated. The
    answer is that of a batch fit on the stream so far. Memory and the time to learn an event are
    O(d²). A read solves in O(d³), but only when its snapshot has gone stale.

    Outputs are centred, have unit variance and are uncorrelated within a view. They are 0.0 until
    there is something to project on, and for components beyond the rank of the data.

    With `n_nonzero`, each component uses only a few features. The answer is then a good one rather
    than the best, and one view's outputs are only roughly uncorrelated.

    Examples
    --------
    >>> from river import datasets
    >>> from river_cca import CCA

    >>> model = CCA(n_components=3)
    >>> for x, y in datasets.Yeast():
    ...     model.learn_one(x, y)
    >>> [round(r, 2) for r in model.correlations]
    [0.66, 0.61, 0.44]
    >>> list(model.transform_one(x))
    ['cca_x0', 'cca_x1', 'cca_x2']

    """

    n_nonzero: int | tuple[int, int] | None = N_NONZERO.field()

    def _make_solver(self, settings: Settings) -> MomentSolver:
        if self.n_nonzero is None:
            return MomentSolver(settings.k)
        x_limit, y_limit = np.broadcast_to(self.n_nonzero, 2).tolist()
        return FewFeaturesSolver(settings.k, (x_limit, y_limit))

    def _build(self) -> None:
        if isinstance(self.n_nonzero, list | tuple):  # a list would be compared as a set of names
            vars(self)["n_nonzero"] = tuple(map(int, self.n_nonzero))
        super()._build()

    def inverse_transform_one(self, scores: Mapping[Any, Any]) -> dict[Hashable, float]:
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
        features: dict[Hashable, float] = {}
        for view, values in self._given_scores(as_dict(scores), snapshot.k).items():
            rebuilt = self._with_values(reconstruction(snapshot, view, values), view)
            features |= {
                ("y", name) if name in features else name: rebuilt[name] for name in rebuilt
            }
        return features

    def _given_scores(self, scores: dict[Hashable, Any], k: int) -> dict[int, Floats]:
        """The k scores of each view that has any, with NaN for those that are missing."""
        keys = {view: output_keys(self.prefix, (name,), k) for view, name in enumerate("xy")}
        given = {
            view: np.array([as_number(key, scores.get(key)) for key in own])
            for view, own in keys.items()
            if not scores.keys().isdisjoint(own)
        }
        if scores and k and not given:
            raise ValueError(
                f"inverse_transform_one takes this model's outputs, such as {keys[X][0]!r} or "
                f"{keys[Y][0]!r}, and there is none among the keys {shown(list(scores))}."
            )
        return given

    @property
    def x_means(self) -> dict[Hashable, float]:
        """What x is centred on: `cca_xi` is the sum of `x_weights[f][i] * (x[f] - x_means[f])`.

        A feature that has never had a value is left out. Its weights are 0.
        """
        return self._with_values(self._read().mean, X)

    @property
    def y_means(self) -> dict[Hashable, float]:
        """What y is centred on: `cca_yi` is the sum of `y_weights[f][i] * (y[f] - y_means[f])`.

        A feature that has never had a value is left out. Its weights are 0.
        """
        return self._with_values(self._read().mean, Y)

    @property
    def x_loadings(self) -> dict[Hashable, list[float]]:
        """Each x feature's correlation with each `cca_xi`. Interpret these, not the weights."""
        return self._by_feature(self._read().loadings(), X)

    @property
    def y_loadings(self) -> dict[Hashable, list[float]]:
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

    def significance(self, autocorrelated: bool = False) -> list[Significance]:
        """For each component, Wilks' test that it and all later ones have no correlation.

        Each row is a dict of `wilks_lambda`, `f_value` and `p_value`, in order of correlation. The
        test ignores the ridge. Until there are more events than features, `p_value` is 1. It takes
        O(d³), and brings the other reads up to date so that they agree with it. It is refused
        under `n_nonzero`.

        Parameters
        ----------
        autocorrelated
            Whether to allow for events that resemble the ones before them. The default is the
            textbook test, which assumes independent events and warns if they plainly are not.

        """
        if self.n_nonzero is not None:
            raise ValueError(
                f"significance() has no test for n_nonzero={self.n_nonzero!r}: the features were "
                "picked for their correlation, so its p-values would be far too small. Use "
                "held_out_correlations, or set n_nonzero=None to test the dense components."
            )
        tests = self._exact.relation_tests(self._current().k, autocorrelated)
        for caution in tests.cautions:
            warnings.warn(caution, stacklevel=2)
        return tests.rows

    def summary(self, top: int = 5, autocorrelated: bool = False) -> Report:
        """The components, how well they hold up, and their loadings, as text or HTML.

        Under `n_nonzero` it lists only the features that each component uses, and has no tests.

        Parameters
        ----------
        top
            How many features of each view to list for each component.
        autocorrelated
            Whether the test of significance allows for events that resemble the ones before them.

        """
        snapshot = self._current()
        is_dense = self.n_nonzero is None
        tests = self._exact.relation_tests(snapshot.k, autocorrelated) if is_dense else None
        return summary(self, snapshot, tests, top)

    def _current(self) -> Snapshot:
        if self._learner.unseen:
            self.refresh()
        return self._read()
