"""The shared parameters. Each one's default, check and explanation stand here and nowhere else.

An estimator lists the ones it takes: `lags: int = LAGS.field()`.
"""

from __future__ import annotations

import dataclasses
import numbers
import textwrap
from collections.abc import Callable
from typing import Any

LARGEST_NUMBER = 1e30  # no product with a parameter overflows below this
DOC_WIDTH = 92


@dataclasses.dataclass(frozen=True)
class Parameter:
    default: Any
    expected: str  # completes "must be …"
    is_valid: Callable[[Any], bool]
    explanation: str
    mutable: bool = False  # whether it can change once the model has been made
    keyword_only: bool = True
    annotation: str = "Any"  # taken from the class that lists it

    def field(self, **changes: Any) -> Any:
        """This parameter, or a variant of it, as a line in an estimator's class."""
        return dataclasses.replace(self, **changes)

    def check(self, name: str, value: Any) -> None:
        if not self.is_valid(value):
            raise ValueError(f"{name} must be {self.expected}, not {value!r}.")

    def described(self, name: str) -> str:
        """Its entry in a docstring."""
        text = " ".join(self.explanation.split()) + " It can be changed later." * self.mutable
        lines = textwrap.wrap(text, DOC_WIDTH, break_on_hyphens=False)
        return "\n    ".join([name, *lines])


def is_whole(value: Any, least: int) -> bool:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_integer and int(value) >= least


def is_real(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(0 <= value <= LARGEST_NUMBER)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def is_flag(value: Any) -> bool:
    return isinstance(value, bool)


def is_share(value: Any) -> bool:
    return is_real(value) and 1 / LARGEST_NUMBER < value < 1


def selector(explanation: str) -> Parameter:
    """`Selection` checks these, since it has to take them apart anyway."""
    return Parameter(None, "a selector", lambda _: True, explanation, keyword_only=False)


N_COMPONENTS = Parameter(
    2,
    "an integer, 1 or more",
    lambda v: is_whole(v, 1),
    "The number of components, k. Each is one direction in each view.",
    keyword_only=False,
)
N_COMPONENTS_OR_ALL = dataclasses.replace(
    N_COMPONENTS,
    expected="None or an integer, 1 or more",
    is_valid=lambda v: v is None or is_whole(v, 1),
    explanation=f"{N_COMPONENTS.explanation} `None` is as many as the smaller view has features.",
)
X_FEATURES = selector(
    """The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
    predicate. `None` takes every key that is not in the second view."""
)
Y_FEATURES = selector(
    """The keys of the second view: a collection of names, a glob or a predicate. `None` takes the
    second view from the target `y`."""
)
L2 = Parameter(
    None,
    "None or a number from 0 to 1e30",
    lambda v: v is None or is_real(v),
    """The ridge, which guards against chance correlations. `None` is d/n for a view of d features
    after n events, and more for a rare feature. A float is constant, and 0 is classical CCA.""",
    mutable=True,
    keyword_only=False,
)
CHOSEN_L2 = dataclasses.replace(
    L2,
    explanation="""The ridge, which guards against chance correlations. `None` has the model choose
    it on held-out events, and raise it for rare features. A float is constant, and 0 is classical
    CCA.""",
)
SCALE = Parameter(
    True,
    "True or False",
    is_flag,
    "Whether the ridge is relative to each feature's variance, so that units never matter.",
    keyword_only=False,
)
ABSENT = Parameter(
    "zero",
    '"zero" or "mean"',
    lambda v: is_word(v, "zero", "mean"),
    """What an absent key means: `"zero"`, as in sparse data, or `"mean"` for a reading that did
    not arrive. That counts as missing, as `None` and NaN always do.""",
    keyword_only=False,
)
FADING_FACTOR = Parameter(
    None,
    "None or a number strictly between 0 and 1",
    lambda v: v is None or is_share(v),
    """The weight of the newest event, as in `river.stats.EWMean`. The model then remembers about
    2 / `fading_factor` events. `None` never forgets.""",
    mutable=True,
    keyword_only=False,
)
MAX_STALENESS = Parameter(
    0.05,
    "a number from 0 to 1",
    lambda v: is_real(v) and v <= 1,
    """A read solves again once this share of the remembered events is newer than the last
    solution. 0 is always current, and slow.""",
    mutable=True,
    keyword_only=False,
)
DENSE_LIMIT = 4096  # features, where the state is O(d²): a matrix is then 64 MiB
MAX_FEATURES = Parameter(
    None,
    "None or an integer, 2 or more",
    lambda v: v is None or is_whole(v, 2),
    f"The most features to accept, over all views and lags. `None` is {DENSE_LIMIT:,}.",
    mutable=True,
    keyword_only=False,
)
WINDOW_SIZE = Parameter(
    None,
    "None or an integer, 2 or more",
    lambda v: v is None or is_whole(v, 2),
    "Use only this many of the latest events. It excludes `fading_factor`.",
    keyword_only=False,
)
MAX_DEVIATION = Parameter(
    None,
    "None or a number, 2 or more",
    lambda v: v is None or (is_real(v) and v >= 2),
    """A value more than this many robust standard deviations from its feature's recent level
    counts as missing. 6 suits most sensors. `None` learns every value as it is.""",
    mutable=True,
)
LAGS = Parameter(
    0,
    "an integer, 0 or more",
    lambda v: is_whole(v, 0),
    """The first view gains this many past events, of every view. An event with `w=0` then advances
    that history, and teaches nothing else.""",
)
PREFIX = Parameter(
    "cca",
    "a string that is not empty",
    lambda v: isinstance(v, str) and bool(v),
    "What the output keys start with. Give each model in a union its own.",
    mutable=True,
)
STEADY = Parameter(
    False,
    "True or False",
    is_flag,
    """Whether to rotate each new set of components to match the last, so that a learner downstream
    is not thrown when close ones turn or swap. Keys then no longer follow the order of the
    correlations.""",
    mutable=True,
)
