"""`Frozen`: a transformer's outputs of one moment, for serving."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable
from typing import Any, Self

from river_cca.common.arrays import Floats
from river_cca.common.layout import Slot
from river_cca.estimators import frozen_format
from river_cca.estimators.frozen_format import State
from river_cca.estimators.pickling import FORMAT_VERSION, Portable, public, upgraded
from river_cca.estimators.projection import PairProjection
from river_cca.estimators.scoring import Scorer, Traits
from river_cca.input.lags import Lags
from river_cca.input.schema import Limit, Schema
from river_cca.input.selection import Selection
from river_cca.input.sparse import is_sparse
from river_cca.kernels import events
from river_cca.kernels.conventions.events import IGNORED, Source
from river_cca.results.pairing import Pairing
from river_cca.results.snapshot import Confounding, Snapshot
from river_cca.streaming.landmarks import Expansion, Landmarks
from river_cca.streaming.scatter import Scatter


@public
class Frozen(Portable, PairProjection):
    """A transformer that reads as its model did when `freeze()` made it, and learns nothing.

    It fills gaps, screens wild values and holds confounders constant as the model did. It ignores
    any key that the model had not learned. No read solves or changes it, so any number of threads
    can share it without a lock.

    Parameters
    ----------
    state
        What `freeze` and `from_json` pass. Call one of those.

    Examples
    --------
    >>> from river import datasets
    >>> from river_cca import CCA, Frozen

    >>> model = CCA(n_components=2)
    >>> for x, y in datasets.Yeast().take(500):
    ...     model.learn_one(x, y)
    >>> frozen = Frozen.from_json(model.freeze().to_json())
    >>> frozen.transform_one(x) == model.transform_one(x)
    True

    """

    def __init__(self, state: State) -> None:
        if not isinstance(state, dict):
            raise ValueError("A Frozen is made by a transformer's freeze(), or by from_json.")
        self.state, self.prefix = state, state["prefix"]
        self._engine, self._is_pair = FrozenScorer(state), state["pairing"] is not None

    def to_json(self) -> str:
        """Strict JSON with a version, which later releases will read.

        The keys and the class labels must be strings, integers or bools.
        """
        return frozen_format.encoded(self.state)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The inverse of `to_json`. It runs no code, and checks all that it reads."""
        return cls(frozen_format.decoded(text))

    @property
    def correlations(self) -> list[float]:
        """Those of the model."""
        return self._engine.snapshot.correlations.tolist()

    def learn_one(self, x: Any, y: Any = None, w: float = 1.0) -> None:
        """Does nothing, so that a pipeline can go on teaching its other steps."""

    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None:
        """Does nothing."""

    def _view_names(self) -> list[str]:
        return self.state["views"]

    @property
    def _supervised(self) -> bool:
        return False

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A copy with the same outputs. What it knows is its parameter, and was not learned."""
        if new_params:
            raise ValueError("A Frozen has no parameters to change. Freeze another model.")
        return copy.copy(self)

    def _get_params(self) -> dict[str, Any]:
        """None, or river would copy every weight."""
        return {}

    def __repr__(self) -> str:
        return f"Frozen({self._engine.snapshot.k} components, {self.state['n_samples']:,} events)"

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "frozen": self.state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Frozen.__init__(self, upgraded(state, "Frozen")["frozen"])


class FrozenScorer(Scorer):
    """Threads may race to open an outlet, and then either one will do."""

    def __init__(self, state: State) -> None:
        n_read = len(state["views"]) - state["takes_target"]
        traits = Traits(read_views=range(n_read), replays=False, can_screen=False, fading=None)
        super().__init__(FrozenSchema(state), traits)
        self._bounds, self._n_samples = state["bounds"], state["n_samples"]
        self.absences.readings, layout = state["readings"], self.schema.layout
        if kernel := state["kernel"]:
            views = [Landmarks().but(**landmarks) for landmarks in kernel["views"]]
            self.expansion = Expansion(kernel["n_landmarks"], views)
            layout = self.expansion.layout(layout)
        self._snapshot = snapshot = Snapshot.empty(len(state["correlations"]), layout).but(
            **{name: state[name] for name in frozen_format.SNAPSHOT_ARRAYS},
            n=float(state["n_samples"]),
            covariance=Scatter(state["covariance"]),
            confounding=Confounding().but(slopes=state["confounder_slopes"]),
        )
        if state["pairing"]:
            snapshot.pairing = Pairing(**state["pairing"])
        self._corrector, self._count = snapshot.corrector(self._bounds), events.Count()
        for view in range(layout.n_views * snapshot.fills_gaps):
            _ = snapshot.gaussian(view).precision  # now, so that no read has to factorise

    @property
    def snapshot(self) -> Snapshot:
        return self._snapshot

    def read(self) -> Snapshot:
        return self._snapshot

    @property
    def bounds(self) -> Floats:
        return self._bounds

    @property
    def n_samples(self) -> int:
        return self._n_samples

    def goes_by_events(self, *tables: Any) -> bool:
        is_plain = not (self._snapshot.fills_gaps or self._bounds.size or self.expansion)
        return is_plain and (any(self.schema.is_sparse) or any(map(is_sparse, tables)))

    def _outlet(self, source: Source, keys: tuple[Hashable, ...]) -> events.Outlet:
        return events.Outlet(source, self._corrector, keys, self._count, math.inf)


class FrozenSchema(Schema):
    """Any other key of an event is in no view, and is not remembered."""

    def __init__(self, state: State) -> None:
        views = state["views"][: len(state["views"]) - state["takes_target"]]
        selection = Selection(
            dict.fromkeys(views, _no_key), Lags(0, None, None), state["takes_target"]
        )
        super().__init__(selection, state["absent"], Limit(len(state["keys"]), ""))
        roles = zip(state["roles"].tolist(), state["zero_filled"].tolist(), strict=True)
        self.add(state["keys"], [Slot(key, 0, *role) for key, role in enumerate(roles)])
        self.target_kind, self.array_widths = state["target_kind"], state["array_widths"]
        self.is_sparse, self._ignored = state["is_sparse"], state["ignored"]
        self.index(False).update(dict.fromkeys(self._ignored, IGNORED))

    def ignore(self, key: Hashable, event_size: int) -> None:
        pass


def _no_key(key: Hashable) -> bool:
    return False
