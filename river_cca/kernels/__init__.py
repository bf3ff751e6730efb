"""The hot loops: compiled where the build found a compiler, else their NumPy twins.

Each topic is a module in `twins`, which documents it, and has the same name in `compiled`.
Setting RIVER_CCA_KERNELS=numpy before import selects the twins.
"""

# ruff: noqa: F401

from __future__ import annotations

import os
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

TOPICS = (
    "conditioning",
    "events",
    "finishing",
    "linalg",
    "moments",
    "pursuit",
    "refinement",
    "sparse",
    "whitening",
)


def is_built() -> bool:
    """A module that was built but is broken should be heard about, so only absence is forgiven."""
    names = [f"{__name__}.compiled.{topic}" for topic in TOPICS]
    try:
        return all(find_spec(name) and import_module(name) for name in names)
    except ModuleNotFoundError as error:  # of a file in a topic's folder, or one that it needs
        if str(error.name).startswith(f"{__name__}.compiled."):
            return False
        raise


def _chooses_twins() -> bool:
    if os.environ.get("RIVER_CCA_KERNELS") == "numpy":
        return True
    if is_built():
        return False
    warnings.warn(
        "river_cca's compiled kernels were not built, so it runs on NumPy, several times slower. "
        "Install it again with a C compiler (in a checkout: pip install -e .), or set "
        "RIVER_CCA_KERNELS=numpy to choose NumPy without this warning.",
        stacklevel=2,
    )
    return True


_USES_TWINS = _chooses_twins()

if TYPE_CHECKING or _USES_TWINS:
    from river_cca.kernels.twins import (
        conditioning,
        events,
        finishing,
        linalg,
        moments,
        pursuit,
        refinement,
        sparse,
        whitening,
    )
else:
    from river_cca.kernels.compiled import (
        conditioning,
        events,
        finishing,
        linalg,
        moments,
        pursuit,
        refinement,
        sparse,
        whitening,
    )


def backend() -> Literal["compiled", "numpy"]:
    """Which kernels are in use: `"compiled"`, or `"numpy"` for their slower twins."""
    return "numpy" if _USES_TWINS else "compiled"
