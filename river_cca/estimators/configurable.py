"""An estimator as a Python object: its parameters, how they change, and its pickle."""

from __future__ import annotations

import abc
import copy
import dataclasses
import inspect
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar, dataclass_transform

from river import base

from river_cca.common.state import Stateful
from river_cca.estimators.parameters import Parameter
from river_cca.estimators.pickling import FORMAT_VERSION, PUBLIC, _blank, upgraded
from river_cca.input.selection import as_selector

T = TypeVar("T", bound="type[Configurable]")


@dataclass_transform(eq_default=False)
def estimator(cls: T) -> T:
    """Make the constructor from the class's parameters, and explain them in its docstring."""
    declared: dict[str, Parameter] = {}
    for parent in reversed(cls.__mro__[1:]):
        declared |= vars(parent).get("_own_parameters", {})
    own = {
        name: dataclasses.replace(value, annotation=cls.__annotations__[name])
        for name, value in vars(cls).items()
        if isinstance(value, Parameter)
    }
    for name in own:
        delattr(cls, name)
    ordered = sorted((declared | own).items(), key=lambda item: item[1].keyword_only)
    cls._own_parameters, cls._parameters = own, dict(ordered)
    cls.__init__ = _constructor(cls, cls._parameters)  # type: ignore[method-assign]

    text = inspect.cleandoc(cls.__doc__ or "")
    section = "\n".join(["Parameters", "----------", *(v.described(k) for k, v in ordered)])
    found = re.search(r"^(Examples|References)\n-+$", text, re.MULTILINE)
    at = found.start() if found else len(text)
    cls.__doc__ = f"{text[:at].rstrip()}\n\n{section}\n\n{text[at:]}"
    return cls


def _constructor(cls: type, parameters: dict[str, Parameter]) -> Any:
    """That of a dataclass. The estimator is not one, or Dask would copy it by its fields alone."""
    fields = [
        (name, own.annotation, dataclasses.field(default=own.default, kw_only=own.keyword_only))
        for name, own in parameters.items()
    ]
    template = dataclasses.make_dataclass(cls.__name__, fields, namespace={"__post_init__": None})
    constructor = vars(template)["__init__"]
    constructor.__module__ = cls.__module__
    return constructor


def public(cls: T) -> T:
    """Have pickles refer to the class by its name alone, wherever it is defined."""
    PUBLIC[cls.__name__] = cls
    return cls


class FixedParameterError(ValueError, AttributeError):
    """A parameter that what was learned depends on."""


class Configurable(base.Estimator):
    """Parameters are attributes. The parts that learn are built from them."""

    _parameters: ClassVar[dict[str, Parameter]] = {}
    _own_parameters: ClassVar[dict[str, Parameter]] = {}  # without the inherited ones
    _derived: ClassVar[tuple[str, ...]] = ()  # the attributes that `_build` sets

    def __post_init__(self) -> None:
        self._check_and_build()

    def _check_and_build(self) -> None:
        for name, parameter in self._parameters.items():
            vars(self)[name] = value = _normalised(name, getattr(self, name))
            parameter.check(name, value)
        self._build()
        vars(self)["_is_built"] = True

    @abc.abstractmethod
    def _build(self) -> None:
        """Make the unlearned parts from the parameters."""

    @abc.abstractmethod
    def _parts(self) -> dict[str, Stateful]:
        """Those parts, under their names in a pickle."""

    def _optional(self, name: str, parameter: Parameter) -> Any:
        """The value of a parameter that this class may not have."""
        return getattr(self, name) if name in self._parameters else parameter.default

    # Changing

    @property
    def _mutable_attributes(self) -> set[str]:
        return {name for name, parameter in self._parameters.items() if parameter.mutable}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._parameters and "_is_built" in vars(self):
            if not same(getattr(self, name), _normalised(name, value)):
                self.mutate({name: value})
        else:
            super().__setattr__(name, value)

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change parameters and keep what was learned. A bad value changes nothing.

        Assigning to a parameter does the same.
        """
        changes = {name: self._mutated(name, value) for name, value in new_attrs.items()}
        changed = copy.copy(self)
        changed._before_change(set(changes))
        state = changed.__getstate__()
        state["attributes"] |= changes
        changed.__setstate__(state)
        changed._after_change(set(changes))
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

    def _before_change(self, names: set[str]) -> None:
        pass

    def _after_change(self, names: set[str]) -> None:
        pass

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
            old, new, ours = super().clone(), super().clone(new_params), self._parameters
            vars(result).update(
                {name: getattr(new, name) for name in new_params if name not in ours}
            )
            changed = [name for name in ours if not same(getattr(old, name), getattr(new, name))]
            result.mutate({name: getattr(new, name) for name in changed})
        return result

    # Saving

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if PUBLIC.get(name) is type(self):
            return _blank, (name,), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        left_out = (*self._derived, "_is_built")
        return {
            "format_version": FORMAT_VERSION,
            "attributes": {k: v for k, v in vars(self).items() if k not in left_out},
            **{name: part.state() for name, part in self._parts().items()},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(state, type(self).__name__)
        defaults = {name: parameter.default for name, parameter in self._parameters.items()}
        vars(self).update(defaults | state["attributes"])
        self._check_and_build()
        for name, part in self._parts().items():
            part.restore(state[name])


def _normalised(name: str, value: Any) -> Any:
    return as_selector(value) if name.endswith("features") else value


def same(first: Any, second: Any) -> bool:
    """Equality of parameters, where names may come in any order and in any kind of collection."""
    if isinstance(first, base.Base) and type(first) is type(second):
        return first._get_params() == second._get_params()
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return list(first) == list(second) and all(same(first[k], second[k]) for k in first)
    if all(
        isinstance(value, list | set | frozenset) or _is_names(value) for value in (first, second)
    ):
        return set(first) == set(second)
    return isinstance(first, bool) == isinstance(second, bool) and bool(first == second)


def _is_names(value: Any) -> bool:
    return isinstance(value, tuple) and not all(isinstance(item, int) for item in value)
