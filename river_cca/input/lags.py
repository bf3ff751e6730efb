"""Which past values of a key are features, and what they are called."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass

from river_cca.common.caching import cached_property
from river_cca.common.layout import CONFOUNDER, X, Y

LARGEST_PAST = 2**27  # the values that the latest events may hold between them: 1 GiB


@dataclass(frozen=True)
class Lagged:
    """The name of a past value, in weights, loadings and explanations. It prints as `flow[t-2]`.

    It equals no string and no tuple, so it cannot collide with a key of yours.

    Attributes
    ----------
    key
        The name of the feature.
    lag
        How many events ago.
    of_target
        Whether it is a target that shares its name with a feature. It then prints as `y.flow[t-2]`.

    """

    key: Hashable
    lag: int
    of_target: bool = False

    def __repr__(self) -> str:
        return f"{'y.' if self.of_target else ''}{self.key}[t-{self.lag}]"


class Lags:
    """The parameters `lags`, `x_lags` and `y_lags`, as the slots that they give a key."""

    def __init__(
        self, shared: int, x_lags: Collection[int] | None, y_lags: Collection[int] | None
    ) -> None:
        self.shared = shared  # the first view also holds this many past events, of every view
        given = {X: x_lags, Y: y_lags}
        self.by_view = {view: _ascending(lags) for view, lags in given.items() if lags is not None}
        if shared and self.by_view:
            raise ValueError(
                f"lags={shared} cannot be combined with x_lags or y_lags. With lags, the first "
                "view gains the past of both; x_lags and y_lags give each view its own."
            )
        self.longest = max([shared, *(lags[-1] for lags in self.by_view.values())])
        self._places: dict[int, list[tuple[int, int]]] = {}

    def of(self, role: int) -> list[int] | range:
        """The lags at which a key has this role."""
        return self.by_view.get(role, [0])

    def count(self, role: int) -> int:
        """`len(self.places(role))`, without making a list that may not fit in memory."""
        return len(self.of(role)) + (0 if role == CONFOUNDER else self.shared)

    def places(self, role: int) -> list[tuple[int, int]]:
        """The lag and the role of each slot of a key that was selected for this role."""
        if role not in self._places:
            shared = [] if role == CONFOUNDER else [(lag, X) for lag in range(1, self.shared + 1)]
            self._places[role] = [(lag, role) for lag in self.of(role)] + shared
        return self._places[role]

    @cached_property
    def in_both_views(self) -> int | None:
        """The least lag that both views have."""
        return min(set(self.of(X)).intersection(self.of(Y)), default=None)


def _ascending(lags: Collection[int]) -> list[int] | range:
    if isinstance(lags, range):
        return lags if lags.step > 0 else lags[::-1]
    return sorted(set(map(int, lags)))
