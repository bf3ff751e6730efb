"""The hot loops: compiled where the build found a compiler, else their NumPy twins.

Each topic is a module in `compiled` and one of the same name in `twins`, which documents it.
Setting RIVER_CCA_KERNELS=numpy before import selects the twins.
"""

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


def _choose_folder() -> str:
    if os.environ.get("RIVER_CCA_KERNELS") == "numpy":
        return "twins"
    # A module that was built but is broken should be heard about, so only absence is forgiven.
    if all(find_spec(f"{__name__}.compiled.{topic}") for topic in TOPICS):
        return "compiled"
    warnings.warn(
        "river_cca's compiled kernels were not built, so it runs on NumPy, several times slower. "
        "Install it again with a C compiler (in a checkout: pip install -e .), or set "
        "RIVER_CCA_KERNELS=numpy to choose NumPy without this warning.",
        stacklevel=2,
    )
    return "twins"


_FOLDER = _choose_folder()

if TYPE_CHECKING:
    from river_cca.kernels.twins import conditioning as conditioning
    from river_cca.kernels.twins import events as events
    from river_cca.kernels.twins import finishing as finishing
    from river_cca.kernels.twins import linalg as linalg
    from river_cca.kernels.twins import moments as moments
    from river_cca.kernels.twins import pursuit as pursuit
    from river_cca.kernels.twins import refinement as refinement
    from river_cca.kernels.twins import sparse as sparse
    from river_cca.kernels.twins import whitening as whitening
else:
    globals().update({topic: import_module(f"{__name__}.{_FOLDER}.{topic}") for topic in TOPICS})


def backend() -> Literal["compiled", "numpy"]:
    """Which kernels are in use: `"compiled"`, or `"numpy"` for their slower twins."""
    return "numpy" if _FOLDER == "twins" else "compiled"
