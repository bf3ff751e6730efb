"""`CCA`: the exact solver as a transformer, and what it can say about the data."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import zip_longest

from river_cca.estimators.moments import ExactModel
from river_cca.estimators.pickling import public
from river_cca.estimators.transformer import Transformer
from river_cca.results.report import Report, Table, strongest
from river_cca.results.significance import Significance, wilks_tests


@public
class CCA(ExactModel, Transformer):
    """Exact streaming canonical correlation analysis.

    Finds the k pairs of directions along which two views of each event are most correlated. The
    answer is that of a batch fit on the stream so far. Memory and the time to learn an event are
    O(d²). A read solves in O(d³), but only when its snapshot has gone stale.

    Outputs are centred, have unit variance and are uncorrelated within a view. They are 0.0 until
    there is something to project on, and for components beyond the rank of the data.

    Parameters
    ----------
    n_components
        The number of pairs, k.
    x_features
        The first view: names, a glob string or a predicate. `None` takes every other key.
    y_features
        The second view, in the same forms. `None` takes it from the target.
    l2
        The ridge. `None` is d/n for each view, so it fades as events arrive. A float is constant,
        and 0 is classical CCA.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
    absent
        What an absent key means: `"zero"`, or `"mean"` for a reading that did not arrive.
        `None` and NaN always take the running mean.
    fading_factor
        The weight of the newest event. `None` never forgets.
    max_staleness
        A read solves again once this share of the effective samples is newer than its snapshot.
        0 is always current.
    max_features
        The most features to accept, over both views. `None` is 4,096.
    window_size
        Use only this many of the latest events.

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

    @property
    def x_loadings(self) -> dict[Hashable, list[float]]:
        """Each x feature's correlation with each `cca_xi`. Interpret these, not the weights."""
        return self._by_feature(self._read().loadings(), in_y=False)

    @property
    def y_loadings(self) -> dict[Hashable, list[float]]:
        """Each y feature's correlation with each `cca_yi`."""
        return self._by_feature(self._read().loadings(), in_y=True)

    @property
    def x_variance_explained(self) -> list[float]:
        """The share of x's standardised variance that each `cca_xi` explains."""
        return self._explained(in_y=False, cross=False)

    @property
    def y_variance_explained(self) -> list[float]:
        """The share of y's standardised variance that each `cca_yi` explains."""
        return self._explained(in_y=True, cross=False)

    @property
    def x_redundancy(self) -> list[float]:
        """The share of x's standardised variance that each `cca_yi` explains."""
        return self._explained(in_y=False, cross=True)

    @property
    def y_redundancy(self) -> list[float]:
        """The share of y's standardised variance that each `cca_xi` explains."""
        return self._explained(in_y=True, cross=True)

    def _explained(self, in_y: bool, cross: bool) -> list[float]:
        snapshot = self._read()
        loadings = snapshot.loadings(cross)[(snapshot.in_y == in_y) & (snapshot.variance > 0)]
        return ((loadings**2).sum(axis=0) / max(1, len(loadings))).tolist()

    def significance(self) -> list[Significance]:
        """For each component, Wilks' test that it and all later ones have no correlation.

        Each row is a dict of `wilks_lambda`, `f_value` and `p_value`. The test ignores the ridge
        and assumes independent events. Until there are more events than features, `p_value` is 1.
        It takes O(d³), and refreshes the snapshot so that other reads agree with it.
        """
        self._learner.read(max_staleness=0)
        learner = self._moments()
        pending = learner.stream.peek()
        scatter = learner.solver.scatter.including(pending)
        return wilks_tests(scatter, pending.in_y, pending.n_effective, self.n_components)

    def summary(self, top: int = 5) -> Report:
        """The components, their significance and their `top` loadings, as text or HTML."""
        tests, x_loadings, y_loadings = self.significance(), self.x_loadings, self.y_loadings
        rows = {
            "correlation": [f"{r:.3f}" for r in self.correlations],
            "Wilks' lambda": [f"{test['wilks_lambda']:.3g}" for test in tests],
            "F": [f"{test['f_value']:.3g}" for test in tests],
            "p-value": [f"{test['p_value']:.2g}" for test in tests],
            "x variance explained": [f"{v:.1%}" for v in self.x_variance_explained],
            "y variance explained": [f"{v:.1%}" for v in self.y_variance_explained],
            "x redundancy": [f"{v:.1%}" for v in self.x_redundancy],
            "y redundancy": [f"{v:.1%}" for v in self.y_redundancy],
        }
        header = ["component", *map(str, range(self.n_components))]
        tables: list[Table] = [[header, *([name, *cells] for name, cells in rows.items())]]
        for i in (i for i, r in enumerate(self.correlations) if r):
            x_cells, y_cells = (
                [(name, f"{value:+.2f}") for name, value in strongest(loadings, i, top)]
                for loadings in (x_loadings, y_loadings)
            )
            pairs = zip_longest(x_cells, y_cells, fillvalue=("", ""))
            header = [f"cca_x{i}", "loading", f"cca_y{i}", "loading"]
            tables.append([header, *([*x, *y] for x, y in pairs)])
        title = f"CCA of {len(x_loadings)} + {len(y_loadings)} features, {self.n_samples:,} events"
        return Report.of(title, tables)
