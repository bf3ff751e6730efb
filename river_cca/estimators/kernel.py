"""`KernelCCA`: the exact solver on kernel features, for relations that are not linear."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NoReturn, cast

import numpy as np

from river_cca.common.arrays import Floats, widened
from river_cca.common.state import masked, unmasked
from river_cca.estimators.engine import Engine
from river_cca.estimators.exact import exact_learner
from river_cca.estimators.pickling import public
from river_cca.estimators.scoring import Traits
from river_cca.estimators.transformer import Transformer
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.draft import Entries
from river_cca.input.frames import CHUNK_VALUES
from river_cca.input.schema import Schema
from river_cca.input.selection import Selector
from river_cca.kernels import events, moments
from river_cca.learning.learner import Learner
from river_cca.solvers.exact.learner import ExactLearner
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.landmarks import Expansion, Landmarks
from river_cca.streaming.settings import Settings

FEWEST_LANDMARKS = 16  # until there are so many events, the model is linear
MOST_LANDMARKS = 4096  # of both views, they make ten matrices of 256 MiB each
GAMMA = Check(
    "None or a positive number, up to 1e30",
    lambda value: value is None or (checks.is_real(value) and value > 0),
)


class UnavailableError(ValueError, AttributeError):
    """What `CCA` has, and a model of kernel features cannot."""


@public
class KernelCCA(Transformer):
    """Streaming CCA for relations that are not linear.

    It is `CCA` on each view's own features together with their Gaussian kernel with a few
    landmarks, which are the first events. Class labels stay as they are. Each feature is measured
    by its range among the landmarks, so units never matter. Until it has all its landmarks, the
    model keeps the events, and starts again each time that they have doubled.

    The landmarks are never renewed, so shuffle a stream that is sorted by class. A key that comes
    after them enters linearly. Later components are often powers of the first, and no new relation.
    The costs are those of `CCA` with `n_landmarks` more features in each view. It has no weights,
    loadings, tests, lags, screen or merge.

    Parameters
    ----------
    n_components
        The number of components, k. `None` is as many as the smaller view has features, with its
        kernel's. That suits class labels.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    n_landmarks
        How many of the first events become landmarks. More can bend further, at the square of the
        memory and the cube of a solve's time.
    gamma
        The kernel is exp(−gamma · squared distance), with each feature in units of its range.
        `None` is one over the median squared distance between landmarks.
    l2
        The ridge, as in `CCA`. `None` has the model choose it on held-out events. It can be changed
        later.
    absent
        What an absent key means: `"zero"`, as in sparse data, or `"mean"` for a reading that did
        not arrive. A missing value is filled from the rest of its view, as the landmarks predict.
    fading_factor
        The weight of the newest event, as in `river.stats.EWMean`. The model then remembers about 2
        / `fading_factor` events. `None` never forgets. It can be changed later.
    window_size
        Use only this many of the latest events. It excludes `fading_factor`.
    max_staleness
        A read solves again once this share of the remembered events is newer than the last
        solution. 0 is always current, and slow. It can be changed later.
    max_features
        The most keys to accept, over both views. `None` is 4,096. It can be changed later.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. It can be changed later.

    Examples
    --------
    >>> import random
    >>> from river_cca import KernelCCA

    >>> rng, model = random.Random(0), KernelCCA(n_components=1, n_landmarks=64)
    >>> for _ in range(500):
    ...     x = {"volts": rng.gauss(0, 200), "amps": rng.gauss(0, 0.01)}
    ...     model.learn_one(x, x["volts"] * x["amps"])
    >>> model.held_out_correlations[0] > 0.95
    True

    References
    ----------
    [^1]: Williams and Seeger, 2001. Using the Nyström Method to Speed Up Kernel Machines. NIPS.

    """

    _checks: ClassVar[dict[str, Check]] = {
        "n_components": checks.N_COMPONENTS_OR_NONE,
        "x_features": checks.SELECTOR,
        "y_features": checks.SELECTOR,
        "n_landmarks": checks.integer(2, MOST_LANDMARKS),
        "gamma": GAMMA,
        "l2": checks.L2_BY_VIEW,
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "window_size": checks.WINDOW_SIZE,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
    }

    def __init__(
        self,
        n_components: int | None = 2,
        x_features: Selector | None = None,
        y_features: Selector | None = None,
        *,
        n_landmarks: int = 256,
        gamma: float | None = None,
        l2: checks.Ridges | None = None,
        absent: str = "zero",
        fading_factor: float | None = None,
        window_size: int | None = None,
        max_staleness: float = 0.05,
        max_features: int | None = None,
        prefix: str = "cca",
        steady: bool = False,
    ) -> None:
        self.n_components = n_components
        self.x_features = x_features
        self.y_features = y_features
        self.n_landmarks = n_landmarks
        self.gamma = gamma
        self.l2 = l2
        self.absent = absent
        self.fading_factor = fading_factor
        self.window_size = window_size
        self.max_staleness = max_staleness
        self.max_features = max_features
        self.prefix = prefix
        self.steady = steady
        self.__post_init__()

    def _make_learner(self, settings: Settings) -> Learner:
        return _learner(settings, self.window_size)

    def _make_engine(self, schema: Schema, settings: Settings, traits: Traits) -> KernelEngine:
        make_learner = partial(_learner, settings, self.window_size)
        return KernelEngine(schema, make_learner, traits, int(self.n_landmarks), self.gamma)

    @property
    def held_out_correlations(self) -> list[float]:
        """What to expect of each component's correlation on events that it has not learned.

        Judge a kernel by this: on the events that it has learned, it can match almost anything.
        """
        return cast("ExactLearner[Any]", self._learner).held_out(self._read()).tolist()

    def _by_feature(self, matrix: Floats, view: int) -> NoReturn:
        raise UnavailableError(
            "KernelCCA has no x_weights or y_weights: its scores are not sums over the features."
        )

    def merge(self, other: Any, *, exact: bool = True) -> NoReturn:
        """Refused: two models have different landmarks."""
        raise ValueError("Cannot merge a KernelCCA: each model has landmarks of its own.")


def _learner(settings: Settings, window_size: int | None) -> Learner:
    return exact_learner(settings, MomentSolver(settings.k), window_size)


class KernelEngine(Engine):
    """It expands each row on its way to the learner, which it replaces with the landmarks."""

    expansion: Expansion

    def __init__(
        self,
        schema: Schema,
        make_learner: Callable[[], Learner],
        traits: Traits,
        n_landmarks: int,
        gamma: float | None,
    ) -> None:
        super().__init__(schema, make_learner(), traits)
        self.make_learner, self.gamma = make_learner, gamma
        self.expansion = Expansion(n_landmarks, [Landmarks()])
        self.n_first = 0  # the events so far that are landmarks, or will be
        self.first_rows, self.first_weights = np.zeros((0, 0)), np.zeros(0)  # until all have come

    def state(self) -> dict[str, Any]:
        first = {
            "count": self.n_first,
            "rows": masked(self.first_rows),
            "weights": self.first_weights,
        }
        return super().state() | {"expansion": self.expansion.state(), "first": first}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        first, self.expansion = state["first"], Expansion.restored(state["expansion"])
        self.n_first, self.first_rows = first["count"], unmasked(first["rows"])
        self.first_weights = first["weights"].copy()

    def _open_intake(self) -> None:
        """The intake would skip the expansion."""

    def _forgotten(self) -> None:
        """The landmarks remember every key."""

    def _spare_rows(self, height: int) -> Floats:
        return np.empty((height, len(self.schema.layout)))

    def _grow(self) -> None:
        if not self.n_first:  # the first target says whether its view is expanded
            n_views = 1 if self.schema.target_kind == "label" else 2
            self.expansion = Expansion(self.expansion.size, [Landmarks()] * n_views)
            self._start_again()
        self.learner.grow(self.expansion.layout(self.schema.layout))

    def _push(self, entries: Entries, weight: float) -> None:
        self._push_many(events.filled(self.schema.blank(), *entries)[None], np.array([weight]))

    def _push_many(self, rows: Floats, weights: Floats) -> None:
        layout = self.schema.layout
        relates = moments.relating_views(rows, layout.view)
        if not all(map(len, layout.slots)):
            relates = np.zeros(len(rows), bool)
        if relates is not None:
            self.learner.skip(len(rows) - int(relates.sum()))
            rows, weights = rows[relates], weights[relates]
        if room := self.expansion.size - self.n_first:
            self._keep(rows[:room], weights[:room])
        self._learn_expanded(rows[room:], weights[room:])

    def _keep(self, rows: Floats, weights: Floats) -> None:
        """These events are to be landmarks."""
        layout, size, n_before = self.schema.layout, self.expansion.size, self.n_first
        kept = np.concatenate([widened(self.first_rows, layout.blank), rows])
        self.first_rows, self.n_first = kept, len(kept)
        self.first_weights = np.concatenate([self.first_weights, weights])
        if (count := _n_in_use(len(kept), size)) > _n_in_use(n_before, size):
            slots = layout.slots[: len(self.expansion.views)]
            self.expansion = Expansion(
                size, [Landmarks.of(kept[:count], s, self.gamma) for s in slots]
            )
            snapshot = self.learner.snapshot  # so that the scores keep their signs
            self._start_again(n_relearned=n_before)
            self.learner.grow(self.expansion.layout(layout))
            self.learner.snapshot = snapshot
            rows, weights = kept, self.first_weights
        if len(kept) == size:
            self.first_rows, self.first_weights = np.zeros((0, 0)), np.zeros(0)
        self._learn_expanded(rows, weights)

    def _start_again(self, n_relearned: int = 0) -> None:
        n_skipped, self.learner = self.learner.n_samples - n_relearned, self.make_learner()
        self.learner.skip(n_skipped)
        self.learner.snapshot_is_outdated = True

    def _learn_expanded(self, rows: Floats, weights: Floats) -> None:
        step = 1 + CHUNK_VALUES // len(self.learner.layout)
        for start in range(0, len(rows), step):
            span = slice(start, start + step)
            self.learner.push_many(self.expanded(rows[span]), weights[span])

    def _spiked_slot(self) -> int:
        """A kernel feature is bounded, so its spike is only a lone event near its landmark."""
        return self.learner.spiked_slot - self.expansion.width


def _n_in_use(n_events: int, n_landmarks: int) -> int:
    """All the landmarks once they have come, and until then the largest power of two."""
    if n_events == n_landmarks:
        return n_landmarks
    return 0 if n_events < FEWEST_LANDMARKS else 1 << n_events.bit_length() - 1
