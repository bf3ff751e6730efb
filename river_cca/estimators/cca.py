"""`CCA`: the exact solver as a transformer, and what it can say about the data."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from river_cca.estimators.exact import ExactModel
from river_cca.estimators.explained import ExplainedTransformer
from river_cca.estimators.pickling import public
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.lags import Lags
from river_cca.input.selection import Selection, Selector
from river_cca.results.report import Report
from river_cca.results.significance import Significance
from river_cca.results.summary import sparse_summary, tested_summary
from river_cca.solvers.exact.few_features import FewFeaturesSolver
from river_cca.solvers.exact.partial import PartialSolver
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings


def _is_limit(value: Any) -> bool:
    limits = value if isinstance(value, tuple) and len(value) == 2 else [value]
    return value is None or all(checks.is_whole(limit, 1) for limit in limits)


N_NONZERO = Check(
    "None, an integer of 1 or more, or a pair of such integers for x and y",
    _is_limit,
    mutable=True,
    stored=lambda value: tuple(value) if isinstance(value, list) else value,
    is_ordered=True,
)


@public
class CCA(ExactModel, ExplainedTransformer):
    """Exact streaming canonical correlation analysis.

    Finds the k pairs of directions along which two views of each event are most correlated. The
    answer is that of a batch fit on the stream so far. Memory and the time to learn an event are
    O(d²). A read solves in O(d³), but only when its snapshot has gone stale.

    Outputs are centred, have unit variance and are uncorrelated within a view. They are 0.0 until
    there is something to project on, and for components beyond the rank of the data.

    Under a ridge, the first component is that of textbook ridge CCA, and each later one has lost
    what the earlier ones explain. So with a fixed `l2`, none depends on `n_components`.

    With `n_nonzero`, each component uses only a few features. The answer is then a good one rather
    than the best, and one view's outputs are only roughly uncorrelated.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view. `None` is as many as the
        smaller view has features.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` has the model choose it on
        held-out events, and raise it for rare features. A float is constant, and 0 is classical
        CCA. A pair, or a dict like `ridge`, gives each view its own. It can be changed later.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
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
        The most features to accept, over all views and lags. `None` is 4,096. It can be changed
        later.
    window_size
        Use only this many of the latest events. It excludes `fading_factor`.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.
    lags
        The first view gains this many past events, of every view.
    n_nonzero
        The most features that a component may use in each view, or a pair of such limits for x and
        y. `None` is no limit. Sparse components come from a local search, may be correlated with
        one another, and have no test of significance. It can be changed later.
    x_lags
        The first view is its own keys at just these lags, such as `range(36)` or `[10]`. `None` is
        `[0]`. An event whose past reaches before its sequence is not learned. It excludes `lags`.
    y_lags
        The same for the second view. Both views may select a key if they share no lag.
    confounders
        Keys of the event to hold constant, such as age or batch: a collection of names, a glob or
        a predicate. They are regressed out of both views, in learning and in transforming, which
        is partial CCA. Weights, loadings and tests then describe the residuals.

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
        "window_size": checks.WINDOW_SIZE,
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
        "max_deviation": checks.MAX_DEVIATION,
        "lags": checks.integer(0),
        "n_nonzero": N_NONZERO,
        "x_lags": checks.VIEW_LAGS,
        "y_lags": checks.VIEW_LAGS,
        "confounders": checks.SELECTOR,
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
        window_size: int | None = None,
        *,
        prefix: str = "cca",
        steady: bool = False,
        max_deviation: float | None = None,
        lags: int = 0,
        n_nonzero: int | tuple[int, int] | None = None,
        x_lags: Collection[int] | None = None,
        y_lags: Collection[int] | None = None,
        confounders: Selector | None = None,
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
        self.window_size = window_size
        self.prefix = prefix
        self.steady = steady
        self.max_deviation = max_deviation
        self.lags = lags
        self.n_nonzero = n_nonzero
        self.x_lags = x_lags
        self.y_lags = y_lags
        self.confounders = confounders
        self.__post_init__()

    def _selection(self, lags: Lags) -> Selection:
        from_target = self.y_features is None
        return Selection(self._selectors(), lags, from_target, self.confounders)

    def _make_solver(self, settings: Settings) -> MomentSolver:
        solver = MomentSolver(settings.k)
        if self.n_nonzero is not None:
            x_limit, y_limit = np.broadcast_to(self.n_nonzero, 2).tolist()
            solver = FewFeaturesSolver(settings.k, (x_limit, y_limit))
        return solver if self.confounders is None else PartialSolver(solver)

    def significance(self, autocorrelated: bool = False) -> list[Significance]:
        """For each component, a test that it and all later ones have no correlation.

        Each row is a dict of `wilks_lambda`, `f_value`, `p_value` and `test`, in order of
        correlation. `test` is `"wilks"` where the events are complete and more than the features,
        with weights that are equal or whole. Otherwise, and under `autocorrelated`, it is
        `"segments"`, which asks whether stretches of the stream agree on the relation. Both ignore
        the ridge. It takes O(d³), and brings the other reads up to date so that they agree with
        it. It is refused under `n_nonzero`.

        Parameters
        ----------
        autocorrelated
            Whether to allow for events that resemble the ones before them. Without it, Wilks'
            test warns if they plainly do.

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
        findings = self._findings()
        origin = "chosen on held-out events" if self.l2 is None else "as given"
        if self.n_nonzero is not None:
            return sparse_summary(findings, top, origin, self.n_nonzero)
        tests = self._exact.relation_tests(findings.snapshot.k, autocorrelated)
        return tested_summary(findings, top, origin, tests, self.steady)
