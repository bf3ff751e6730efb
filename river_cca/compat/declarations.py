"""`extend.Parameter` and `extend.estimator`, which make a constructor from declared parameters.

A new estimator writes its constructor out instead, and lists its parameters in `_checks`.
"""

from __future__ import annotations

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

from river_cca.input.checks import Check, unchanged
from river_cca.input.selection import as_collection

T = TypeVar("T", bound=type[Any])

DOC_WIDTH = 92


@dataclasses.dataclass(frozen=True)
class Parameter:
    default: Any
    expected: str  # completes "must be …"
    is_valid: Callable[[Any], bool]
    explanation: str
    mutable: bool = False  # whether it can change once the model has been made
    keyword_only: bool = True
    annotation: str = "Any"

    def field(self, **changes: Any) -> Any:
        """This parameter, or a variant of it, as a line in an estimator's class."""
        return dataclasses.replace(self, **changes)

    def check(self, name: str, value: Any) -> None:
        Check(self.expected, self.is_valid).accepted(name, value)

    def described(self, name: str) -> str:
        """Its entry in a docstring."""
        text = " ".join(self.explanation.split()) + " It can be changed later." * self.mutable
        lines = textwrap.wrap(text, DOC_WIDTH, break_on_hyphens=False)
        return "\n    ".join([name, *lines])


@dataclass_transform(eq_default=False)
def estimator(cls: T) -> T:
    """Make the constructor from the class's parameters, and explain them in its docstring."""
    annotations = inspect.get_annotations(cls)
    own = {name: value for name, value in vars(cls).items() if isinstance(value, Parameter)}
    arguments: dict[str, inspect.Parameter] = {}
    entries: dict[str, str] = {}
    checks: dict[str, Check] = {}
    for parent in reversed(cls.__mro__[1:]):
        if vars(parent).get("_checks"):
            checks |= vars(parent)["_checks"]
            entries |= _documented(parent)
            inherited = inspect.signature(parent).parameters
            arguments = {**inherited, **arguments, **inherited}
    for name, parameter in own.items():
        delattr(cls, name)
        kinds = inspect.Parameter
        kind = kinds.KEYWORD_ONLY if parameter.keyword_only else kinds.POSITIONAL_OR_KEYWORD
        arguments[name] = inspect.Parameter(
            name, kind, default=parameter.default, annotation=annotations[name]
        )
        stored = as_collection if name.endswith("features") else unchanged
        checks[name] = Check(parameter.expected, parameter.is_valid, parameter.mutable, stored)
        entries[name] = parameter.described(name)
    ordered = sorted(arguments.values(), key=lambda argument: argument.kind)
    cls._checks = checks
    cls.__init__ = _constructor(cls, ordered)
    cls.__doc__ = _with_parameters(cls.__doc__, [entries.get(a.name, a.name) for a in ordered])
    return cls


def _constructor(cls: type, arguments: list[inspect.Parameter]) -> Any:
    """That of a dataclass. The estimator is not one, or Dask would copy it by its fields alone."""
    fields = []
    for argument in arguments:
        is_keyword = argument.kind == argument.KEYWORD_ONLY
        field = dataclasses.field(default=argument.default, kw_only=is_keyword)
        fields.append((argument.name, argument.annotation, field))
    template = dataclasses.make_dataclass(cls.__name__, fields, namespace={"__post_init__": None})
    constructor = vars(template)["__init__"]
    constructor.__module__ = cls.__module__
    return constructor


def _documented(cls: type) -> dict[str, str]:
    """The entries of a docstring's section on parameters."""
    found = re.finditer(r"^(\w+)(\n    .+)+", inspect.cleandoc(cls.__doc__ or ""), re.MULTILINE)
    return {entry[1]: entry[0] for entry in found}


def _with_parameters(docstring: str | None, entries: list[str]) -> str:
    text = inspect.cleandoc(docstring or "")
    section = "\n".join(["Parameters", "----------", *entries])
    found = re.search(r"^(Examples|References)\n-+$", text, re.MULTILINE)
    at = found.start() if found else len(text)
    return f"{text[:at].rstrip()}\n\n{section}\n\n{text[at:]}"
