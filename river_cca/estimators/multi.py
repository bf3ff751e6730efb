"""`MultiCCA`: what two or more views of an event have in common."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations, permutations
from typing import Any, ClassVar, cast

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.estimators.exact import ExactModel
from river_cca.estimators.pickling import public
from river_cca.estimators.transformer import LearnedProjection
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.lags import Lags
from river_cca.input.selection import Selection, Selector, as_collection
from river_cca.results.oblique import Scores
from river_cca.solvers.exact.multi_view import MultiViewSolver
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings


def _is_named_views(views: Any) -> bool:
    has_several = isinstance(views, Mapping) and len(views) >= 2
    return has_several and all(isinstance(name, str) and name for name in views)


def _with_plain_selectors(views: Any) -> Any:
    if not isinstance(views, Mapping):
        return views
    return {name: as_collection(keys) for name, keys in views.items()}


VIEWS = Check(
    'a dict of two or more named views, such as {"audio": "audio_*", "video": "video_*"}',
    _is_named_views,
    stored=_with_plain_selectors,
)


@public
class MultiCCA(ExactModel, LearnedProjection):
    """Streaming canonical correlation analysis of two or more views of each event.

    Each component is one direction in every view, chosen so that the views' scores agree as much
    as they can. The answer is that of a batch fit on the stream so far, and with two views it is
    that of `CCA`. Memory and the time to learn an event are O(d²), for d features in all. A read
    solves in O(d³), but only when its snapshot has gone stale.

    Outputs are centred and have unit variance. They are 0.0 until every view has a feature that
    varies. With three or more views, one view's outputs may be correlated with one another.

    Parameters
    ----------
    views
        For each view, its name and its keys: a collection of names, a glob such as `"audio_*"`, or
        a predicate. One view may be `None`, and takes every key that the others do not.
    n_components
        The number of components, k. Each is one direction in each view. `None` is as many as the
        smallest view has features.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.
    lags
        The first view gains this many past events, of every view.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.
    l2
        The ridge, which guards against chance correlations. `None` has the model choose it on
        held-out events, and raise it for rare features. A float is constant, and 0 is classical
        CCA. A tuple, or a dict like `ridge`, gives each view its own. It can be changed later.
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

    Examples
    --------
    >>> import random
    >>> from river_cca import MultiCCA

    >>> rng = random.Random(0)
    >>> model = MultiCCA({"audio": "mic_*", "video": "cam_*", "text": ["words"]}, n_components=1)
    >>> for _ in range(2000):
    ...     mood = rng.gauss(0, 1)
    ...     event = {key: rng.gauss(mood, 1) for key in ("mic_1", "mic_2", "cam_1", "words")}
    ...     model.learn_one(event)
    >>> list(model.transform_one(event))
    ['cca_audio0', 'cca_video0', 'cca_text0']
    >>> {pair: round(r, 1) for pair, (r,) in model.pairwise_correlations.items()}
    {('audio', 'video'): 0.6, ('audio', 'text'): 0.6, ('video', 'text'): 0.5}

    References
    ----------
    Kettenring, J. R. (1971). Canonical analysis of several sets of variables. Biometrika, 58(3).

    """

    _checks: ClassVar[dict[str, Check]] = {
        "views": VIEWS,
        "n_components": checks.N_COMPONENTS_OR_NONE,
        "max_deviation": checks.MAX_DEVIATION,
        "lags": checks.integer(0),
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
        "l2": checks.L2_BY_VIEW,
        "scale": checks.flag(),
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "window_size": checks.WINDOW_SIZE,
    }

    def __init__(
        self,
        views: Mapping[str, Selector | None] | None = None,
        n_components: int | None = 2,
        *,
        prefix: str = "cca",
        steady: bool = False,
        max_deviation: float | None = None,
        lags: int = 0,
        l2: checks.Ridges | None = None,
        scale: bool = True,
        absent: str = "zero",
        fading_factor: float | None = None,
        max_staleness: float = 0.05,
        max_features: int | None = None,
        window_size: int | None = None,
    ) -> None:
        self.views = cast(Mapping[str, Selector | None], views)  # None is refused
        self.n_components = n_components
        self.max_deviation = max_deviation
        self.lags = lags
        self.prefix = prefix
        self.steady = steady
        self.l2 = l2
        self.scale = scale
        self.absent = absent
        self.fading_factor = fading_factor
        self.max_staleness = max_staleness
        self.max_features = max_features
        self.window_size = window_size
        self.__post_init__()

    def _check_output_keys(self) -> None:
        for short, long in permutations(self.views, 2):
            found = re.fullmatch(f"{re.escape(short)}([1-9][0-9]*)", long)
            if found and (self.n_components is None or int(f"{found[1]}0") < self.n_components):
                raise ValueError(
                    f"The views {short!r} and {long!r} would share the output key "
                    f"{f'{self.prefix}_{long}0'!r}. Rename one, say to {f'{long}_'!r}."
                )

    def _selection(self, lags: Lags) -> Selection:
        self._check_output_keys()
        rest = [name for name, keys in self.views.items() if keys is None]
        if len(rest) > 1:
            raise ValueError(
                f"The views {rest[0]!r} and {rest[1]!r} overlap: both are None, which takes every "
                "key that no other view does. Name the keys of one of them."
            )
        return Selection({f"views[{name!r}]": keys for name, keys in self.views.items()}, lags)

    def _view_names(self) -> list[str]:
        return list(self.views)

    def _make_solver(self, settings: Settings) -> MomentSolver:
        # Two views need only a singular value decomposition of half the size.
        return (MomentSolver if settings.n_views == 2 else MultiViewSolver)(settings.k)

    @property
    def correlations(self) -> list[float]:
        """Each component's correlation between two views' scores, averaged over all pairs of views.

        They descend under `l2=0`, and roughly under a ridge, unless `steady` is set.
        """
        return self._read().correlations.tolist()

    @property
    def pairwise_correlations(self) -> dict[tuple[str, str], list[float]]:
        """For each pair of views, in the order of `views`, each component's correlation."""
        snapshot, names = self._read(), list(self.views)
        table = np.zeros((len(names), len(names), snapshot.k))
        if found := snapshot.n_found:
            scores = Scores(snapshot.weights[:, :found], snapshot.covariance, snapshot.layout)
            table[..., :found] = scores.pairwise_correlations
        pairs = combinations(range(len(names)), 2)
        return {(names[a], names[b]): table[a, b].tolist() for a, b in pairs}

    @property
    def weights(self) -> dict[str, dict[Any, list[float]]]:
        """For each view and each of its features, what one unit of it adds to each component."""
        return self._by_view(self._read().weights)

    @property
    def loadings(self) -> dict[str, dict[Any, list[float]]]:
        """For each view, each of its features' correlation with each of that view's scores."""
        return self._by_view(self._read().loadings())

    @property
    def means(self) -> dict[str, dict[Any, float]]:
        """For each view, what its features are centred on. One without a value yet is left out."""
        return {name: self._means(view) for view, name in enumerate(self.views)}

    @property
    def ridge(self) -> dict[str, float]:
        """The `l2` in use for each view. With `l2=None`, a rare feature gets more."""
        return dict(zip(self.views, self._read().l2.tolist(), strict=True))

    def _by_view(self, matrix: Floats) -> dict[str, dict[Hashable, list[float]]]:
        return {name: self._by_feature(matrix, view) for view, name in enumerate(self.views)}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"views": {"first": "[a-i]*", "second": "[j-p]*", "rest": None}}
