"""`MultiCCA`: what two or more views of an event have in common."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations, permutations
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.estimators import parameters as p
from river_cca.estimators.centred import Centred
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.exact import ExactModel
from river_cca.estimators.transformer import Projecting
from river_cca.input.selection import Selection, Selector, as_selector
from river_cca.results.oblique import Scores
from river_cca.solvers.exact.multi_view import MultiViewSolver
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings


def _is_named_views(views: Any) -> bool:
    has_several = isinstance(views, Mapping) and len(views) >= 2
    return has_several and all(isinstance(name, str) and name for name in views)


VIEWS = p.Parameter(
    None,
    'a dict of two or more named views, such as {"audio": "audio_*", "video": "video_*"}',
    _is_named_views,
    """For each view, its name and its keys: a collection of names, a glob such as `"audio_*"`, or
    a predicate. One view may be `None`, and takes every key that the others do not.""",
    keyword_only=False,
)


@public
@estimator
class MultiCCA(ExactModel, Projecting, Centred):
    """Streaming canonical correlation analysis of two or more views of each event.

    Each component is one direction in every view, chosen so that the views' scores agree as much
    as they can. The answer is that of a batch fit on the stream so far, and with two views it is
    that of `CCA`. Memory and the time to learn an event are O(d²), for d features in all. A read
    solves in O(d³), but only when its snapshot has gone stale.

    Outputs are centred and have unit variance. They are 0.0 until every view has a feature that
    varies. With three or more views, one view's outputs may be correlated with one another.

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

    views: Mapping[str, Selector | None] = VIEWS.field()
    n_components: int | None = p.N_COMPONENTS_OR_ALL.field(
        explanation=f"{p.N_COMPONENTS.explanation} `None` is as many as the smallest view has "
        "features."
    )
    l2: float | None = p.CHOSEN_L2.field(keyword_only=True)
    scale: bool = p.SCALE.field(keyword_only=True)
    absent: str = p.ABSENT.field(keyword_only=True)
    fading_factor: float | None = p.FADING_FACTOR.field(keyword_only=True)
    max_staleness: float = p.MAX_STALENESS.field(keyword_only=True)
    max_features: int | None = p.MAX_FEATURES.field(keyword_only=True)
    window_size: int | None = p.WINDOW_SIZE.field(keyword_only=True)

    def _build(self) -> None:
        vars(self)["views"] = {name: as_selector(keys) for name, keys in self.views.items()}
        self._check_output_keys()
        super()._build()

    def _check_output_keys(self) -> None:
        for short, long in permutations(self.views, 2):
            found = re.fullmatch(f"{re.escape(short)}([1-9][0-9]*)", long)
            if found and (self.n_components is None or int(f"{found[1]}0") < self.n_components):
                raise ValueError(
                    f"The views {short!r} and {long!r} would share the output key "
                    f"{f'{self.prefix}_{long}0'!r}. Rename one, say to {f'{long}_'!r}."
                )

    def _selection(self) -> Selection:
        rest = [name for name, keys in self.views.items() if keys is None]
        if len(rest) > 1:
            raise ValueError(
                f"The views {rest[0]!r} and {rest[1]!r} overlap: both are None, which takes every "
                "key that no other view does. Name the keys of one of them."
            )
        return Selection({f"views[{name!r}]": keys for name, keys in self.views.items()})

    def _feature_limit(self) -> tuple[int, str]:
        return p.DENSE_LIMIT, " (memory grows with its square)"

    def _make_solver(self, settings: Settings) -> MomentSolver:
        # Two views need only a singular value decomposition of half the size.
        return (MomentSolver if settings.n_views == 2 else MultiViewSolver)(settings.k)

    def _output_views(self) -> tuple[str, ...]:
        return tuple(self.views)

    @property
    def correlations(self) -> list[float]:
        """Each component's correlation between two views' scores, averaged over all pairs of views.

        Components come in order of their ridged eigenvalue, so these need not quite descend.
        """
        return self._read().correlations.tolist()

    @property
    def pairwise_correlations(self) -> dict[tuple[str, str], list[float]]:
        """For each pair of views, in the order of `views`, each component's correlation."""
        snapshot, names = self._read(), list(self.views)
        table = np.zeros((len(names), len(names), snapshot.k))
        if snapshot.weights.any():
            scores = Scores(snapshot.weights, snapshot.covariance, snapshot.layout)
            table = scores.pairwise_correlations
        pairs = combinations(range(len(names)), 2)
        return {(names[a], names[b]): table[a, b].tolist() for a, b in pairs}

    @property
    def weights(self) -> dict[str, dict[Hashable, list[float]]]:
        """For each view and each of its features, what one unit of it adds to each component."""
        return self._by_view(self._read().weights)

    @property
    def loadings(self) -> dict[str, dict[Hashable, list[float]]]:
        """For each view, each of its features' correlation with each of that view's scores."""
        return self._by_view(self._read().loadings())

    @property
    def means(self) -> dict[str, dict[Hashable, float]]:
        """For each view, what its features are centred on. One without a value yet is left out."""
        mean = self._read().mean
        return {name: self._with_values(mean, view) for view, name in enumerate(self.views)}

    @property
    def ridge(self) -> dict[str, float]:
        """The `l2` in use for each view. With `l2=None`, a rare feature gets more."""
        return dict(zip(self.views, self._read().l2.tolist(), strict=True))

    def _by_view(self, matrix: Floats) -> dict[str, dict[Hashable, list[float]]]:
        return {name: self._by_feature(matrix, view) for view, name in enumerate(self.views)}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"views": {"first": "[a-i]*", "second": "[j-p]*", "rest": None}}
