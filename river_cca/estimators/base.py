"""What every estimator is to its user: parameters that can change, learning, and a pickle."""

from __future__ import annotations

import abc
import copy
import inspect
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self, TypeAlias

from numpy.typing import NDArray
from river import base

from river_cca.common.arrays import Flags, Floats
from river_cca.estimators.engine import Engine
from river_cca.estimators.pickling import FORMAT_VERSION, Portable, upgraded
from river_cca.estimators.scoring import Traits
from river_cca.input.checks import Check, ridges_by_view
from river_cca.input.lags import Lags
from river_cca.input.schema import Limit, Schema
from river_cca.input.selection import Selection
from river_cca.learning.learner import Learner
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.settings import Ridge, Settings

Event: TypeAlias = Mapping[Any, Any] | NDArray[Any]

DENSE_LIMIT = 4096  # features, where the state is O(d²): a packed matrix is then 64 MiB


class FixedParameterError(ValueError, AttributeError):
    """A parameter that what was learned depends on."""


class Model(Portable, base.Estimator):
    """Parameters are attributes, listed in `_checks`. The `Engine` that learns is built from them.

    A constructor stores its arguments under their own names, and then calls `__post_init__`.
    """

    _checks: ClassVar[dict[str, Check]] = {}
    fading_factor: float | None
    _engine: Engine

    def __post_init__(self) -> None:
        self._build()

    def _build(self) -> None:
        """Check the parameters, and make an engine that has learned nothing."""
        given = {n: check.accepted(n, getattr(self, n)) for n, check in self._checks.items()}
        vars(self).update(given)
        lags = Lags(given.get("lags", 0), given.get("x_lags"), given.get("y_lags"))
        selection = self._selection(lags)
        most, way_out = self._feature_limit()
        schema = Schema(selection, given["absent"], Limit(given["max_features"] or most, way_out))
        l2 = ridges_by_view(given["l2"], self._view_names())
        settings = Settings(
            k=given.get("n_components", Settings.k),
            n_views=selection.n_views,
            ridge=Ridge(l2, given.get("scale", True)),
            fading=given["fading_factor"],
            max_deviation=given.get("max_deviation"),
            max_staleness=given["max_staleness"],
            steady=given.get("steady", False),
        )
        self._engine = self._make_engine(schema, settings, self._traits(selection))

    def _traits(self, selection: Selection) -> Traits:
        """Those of a model that reads every view of an event."""
        lags = selection.lags
        return Traits(
            read_views=range(selection.n_views - selection.from_target),
            # Under `lags`, a model that takes a target always reads an event as the next one.
            replays=not (lags.shared and selection.from_target),
            can_screen="max_deviation" in self._checks,
            fading=self.fading_factor,
        )

    def _make_engine(self, schema: Schema, settings: Settings, traits: Traits) -> Engine:
        return Engine(schema, self._make_learner(settings), traits)

    @abc.abstractmethod
    def _selection(self, lags: Lags) -> Selection: ...

    @abc.abstractmethod
    def _make_learner(self, settings: Settings) -> Learner: ...

    def _view_names(self) -> list[str]:
        return ["x", "y"]

    def _feature_limit(self) -> tuple[int, str]:
        """The default of `max_features`, and the advice for those who reach it."""
        return DENSE_LIMIT, " (memory grows with its square)"

    @property
    def _learner(self) -> Learner:
        return self._engine.learner

    @property
    def _supervised(self) -> bool:
        return self._engine.schema.from_target

    # Learning

    def learn_one(self, x: Event, y: Any = None, w: float = 1.0) -> None:
        """Learn one event. If it is refused or interrupted, it is learned whole or not at all.

        Parameters
        ----------
        x
            The features, of every view that comes from the event: a dict, or a 1-D array, whose
            values are then named 0, 1, ….
        y
            The second view, unless that comes from the event: a dict, a 1-D array, a number, a
            bool or a class label, or NaN if it is missing.
        w
            The event's weight: 3 counts as three repeats. With 0 it teaches nothing and needs no
            target, but under lags it becomes the past of the next event.

        """
        self._engine.learn_one(x, y, w)

    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None:
        """Learn the rows of a table, as `learn_one` would.

        A bad value refuses the whole table. After an interrupt, `n_samples` tells how many rows
        went in.

        Parameters
        ----------
        X
            A pandas, polars or PyArrow frame, or a 2-D array, whose columns are then named 0, 1, ….
            A masked value is missing.
        y
            The second view, unless that comes from `X`: a table, a series or a list.
        w
            One weight for each row, or one for all. Rows are matched by position.

        """
        self._engine.learn_many(X, y, w)

    def end_sequence(self) -> None:
        """Have the next event start a new trial, run or trajectory, with no past.

        What was learned stays. Without lags it does nothing.
        """
        self._engine.end_sequence()

    @property
    def n_samples(self) -> int:
        """The number of events learned.

        Those of weight 0 are not counted, nor those too early in a sequence for `x_lags` or
        `y_lags`.
        """
        return self._learner.n_samples

    # Reading

    def refresh(self) -> None:
        """Solve now, rather than when `max_staleness` calls for it."""
        self._engine.refresh()

    def _read(self) -> Snapshot:
        """The snapshot, for a figure that describes the model."""
        self._engine.check_sequences()
        return self._engine.read()

    def _by_feature(self, matrix: Floats, view: int) -> dict[Hashable, Any]:
        return self._engine.schema.by_feature(matrix, view)

    def _has_value(self, snapshot: Snapshot) -> Flags:
        """For each slot, whether it had a value at the last solve.

        If an absent key means 0, then a feature that is newer than that solve had been 0 so far.
        """
        flags = self._engine.schema.layout.zero_filled.copy()
        flags[: len(snapshot.has_value)] = snapshot.has_value
        return flags

    def _means(self, view: int) -> dict[Hashable, float]:
        """One view's means by name, but for the features that had no value."""
        snapshot = self._read()
        is_known = self._has_value(snapshot)[self._engine.schema.layout.slots[view]]
        entries = zip(self._by_feature(snapshot.mean, view).items(), is_known, strict=True)
        return {name: mean for (name, mean), is_kept in entries if is_kept}

    # Changing parameters

    @property
    def _mutable_attributes(self) -> set[str]:
        return {name for name, check in self._checks.items() if check.mutable}

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._checks or "_engine" not in vars(self):
            super().__setattr__(name, value)
        elif not self._checks[name].same(getattr(self, name), value):
            self.mutate({name: value})

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change parameters and keep what was learned. A bad value changes nothing.

        Assigning to a parameter does the same.
        """
        changes = {name: self._mutated(name, value) for name, value in new_attrs.items()}
        changed = copy.copy(self)
        if changes.keys() & {"fading_factor", "max_deviation"}:
            changed._learner.settle()  # the events so far are learned under the old values
        state = changed.__getstate__()
        state["attributes"] |= changes
        changed.__setstate__(state)
        if changes.keys() & {"l2", "fading_factor", "refine", "n_nonzero"}:
            changed.refresh()
        changed._engine.notices.about_calls = self._engine.notices.about_calls
        self.__dict__ = changed.__dict__

    def _mutated(self, name: str, value: Any) -> Any:
        kind = type(self).__name__
        if not hasattr(self, name):
            raise ValueError(f"{name!r} is not an attribute of {kind}")
        if name not in self._mutable_attributes:
            raise FixedParameterError(
                f"{name!r} is not a mutable attribute of {kind}: what it has learned depends on "
                f"it. For a new model that starts afresh, call model.clone({{{name!r}: ...}})."
            )
        if isinstance(value, dict) and hasattr(getattr(self, name), "mutate"):
            nested = copy.deepcopy(getattr(self, name))
            nested.mutate(value)
            return nested
        return value

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A new model with the same parameters, but for `new_params`.

        With `include_attributes` it keeps what was learned, and `new_params` act as in `mutate`.
        """
        if not include_attributes:
            return super().clone(new_params)
        result = copy.deepcopy(self)
        if new_params:
            # A subclass may turn its own arguments into ours, so compare what comes out.
            old, new = super().clone(), super().clone(new_params)
            for name in new_params.keys() - self._checks.keys():
                setattr(result, name, getattr(new, name))
            result.mutate({name: getattr(new, name) for name in old._differences(new)})
        return result

    def _differences(self, other: Self) -> list[str]:
        """The parameters that have another value in `other`."""
        checks = self._checks.items()
        return [n for n, check in checks if not check.same(getattr(self, n), getattr(other, n))]

    # Pickling

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name != "_engine"}
        return {"format_version": FORMAT_VERSION, "attributes": attributes} | self._engine.state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(state, type(self).__name__)
        vars(self).update(dict.fromkeys(self._checks) | state["attributes"])
        for name in self._checks.keys() - state["attributes"].keys():
            vars(self)[name] = self._default(name)  # the pickle is older than the parameter
        self._build()
        self._engine.restore(state)

    @classmethod
    def _default(cls, name: str) -> Any:
        """As the class that checks the parameter has it. A subclass may hide it."""
        owner = next(parent for parent in cls.__mro__ if name in vars(parent).get("_checks", ()))
        return inspect.signature(owner).parameters[name].default
