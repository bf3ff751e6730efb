"""The stored form of a `Frozen`: plain data, which goes to JSON and is checked on its way back.

The manual's page on serving describes the fields. Changing one needs a new `VERSION`.
"""

from __future__ import annotations

import json
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from river_cca.common.arrays import padded
from river_cca.common.layout import CONFOUNDER, Y
from river_cca.estimators.scoring import Scorer
from river_cca.input.values import shown
from river_cca.kernels.conventions.events import IGNORED

State: TypeAlias = dict[str, Any]

FORMAT, VERSION = "river_cca.Frozen", 1
SNAPSHOT_ARRAYS = ("correlations", "weights", "baseline", "mean", "variance", "ridge")
KEY_TYPES = (str, int, bool)


def state_of(scorer: Scorer, prefix: str, views: list[str], is_pair: bool) -> State:
    """It shares nothing that the model will change. Keys newer than the snapshot get no weight."""
    latest, schema, expansion = scorer.read(), scorer.schema, scorer.expansion
    snapshot, layout = latest.spelled_out(), schema.layout
    size = len(layout) + (expansion.width if expansion else 0)
    kernel = expansion and {
        "n_landmarks": expansion.size,
        "views": [landmarks.state() for landmarks in expansion.views],
    }
    return {
        "prefix": prefix,
        "views": views,
        "n_samples": int(scorer.n_samples),
        "absent": "zero" if schema.absent_is_zero else "mean",
        "takes_target": schema.from_target,
        "target_kind": schema.target_kind,
        "keys": schema.names.copy(),
        "roles": layout.view.copy(),
        "zero_filled": layout.zero_filled.copy(),
        "ignored": [key for key, index in schema.index(False).items() if index == IGNORED],
        "is_sparse": schema.is_sparse.copy(),
        "array_widths": schema.array_widths.copy(),
        "readings": scorer.absences.readings,
        "kernel": kernel,
        "correlations": snapshot.correlations,
        "weights": padded(snapshot.weights, size, snapshot.k),
        "baseline": snapshot.baseline,
        **{name: padded(getattr(snapshot, name), size) for name in ("mean", "variance", "ridge")},
        "covariance": padded(snapshot.covariance.packed, _n_packed(size) * snapshot.fills_gaps),
        "confounder_slopes": padded(snapshot.confounding.slopes, len(layout.confounders), size),
        "bounds": scorer.bounds,
        "pairing": vars(latest.pairing) if is_pair else None,
    }


def encoded(state: State) -> str:
    for key in state["keys"]:
        if not isinstance(key, (*KEY_TYPES, np.integer, np.bool_)):
            raise ValueError(
                f"JSON can hold keys and labels that are strings, integers or bools, but not "
                f"{shown(key)}, a {type(key).__name__}. Rename it, or pickle the Frozen."
            )
    ignored = [key for key in state["ignored"] if type(key) in KEY_TYPES]  # they only save time
    document = {"format": FORMAT, "version": VERSION} | state | {"ignored": ignored}
    return json.dumps(document, allow_nan=False, default=lambda array: array.tolist())


def decoded(text: str | bytes) -> State:
    try:
        document = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"This is not valid JSON, or it was cut short: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'This JSON is not a Frozen: it is no object with "format": "{FORMAT}".')
    fields = Fields(document)
    if (version := fields.count("version", least=1)) > VERSION:
        raise ValueError(
            f"This Frozen has version {version} of the JSON format, but this river_cca reads "
            f"versions up to {VERSION}. Upgrade river_cca to load it."
        )
    state = _input_fields(fields)
    state["kernel"] = (
        None if fields.get("kernel") is None else _kernel(fields.part("kernel"), state)
    )
    return state | _solution_fields(fields, state)


def _input_fields(fields: Fields) -> State:
    views, keys = fields.items("views", (str,)), fields.items("keys", KEY_TYPES)
    fields.require("views", len(set(views)) == len(views) >= 2, "two or more different names")
    takes_target = fields.choice("takes_target", (False, True)[: 1 + (len(views) == 2)])
    roles = fields.indices("roles", CONFOUNDER, len(views), len(keys))
    ignored = fields.items("ignored", KEY_TYPES)
    sides = [*zip(keys, (takes_target & (roles == Y)).tolist(), strict=True)]
    sides += [(key, False) for key in ignored]
    fields.require("keys", len(set(sides)) == len(sides), "different from one another")
    array_widths = fields.indices("array_widths", 0, 2**31, 2)
    return {
        "prefix": fields.typed("prefix", str),
        "views": views,
        "n_samples": fields.count("n_samples"),
        "absent": fields.choice("absent", ("zero", "mean")),
        "takes_target": takes_target,
        "target_kind": fields.choice("target_kind", (None, "dict", "number", "label")),
        "keys": keys,
        "roles": roles,
        "zero_filled": np.array(fields.items("zero_filled", (bool,), len(keys)), bool),
        "ignored": ignored,
        "is_sparse": fields.items("is_sparse", (bool,), 2),
        "array_widths": array_widths.tolist(),
        "readings": fields.indices("readings", 0, len(keys)),
    }


def _kernel(fields: Fields, state: State) -> State:
    size, views = fields.count("n_landmarks"), []
    for own in fields.parts("views", most=len(state["views"])):
        keys = own.indices("keys", 0, len(state["keys"]))
        ranges, points = own.array("ranges", len(keys)), own.array("points", None, len(keys))
        own.require("ranges", (ranges > 0).all(), "positive")
        own.require("points", len(points) <= size, "no more than n_landmarks")
        own.require("points", points.any(axis=0).all(), "spread out along each key")
        own.require("gamma", (gamma := float(own.array("gamma"))) > 0, "positive")
        centre = own.array("centre", len(keys))
        views.append(
            {"keys": keys, "centre": centre, "ranges": ranges, "points": points, "gamma": gamma}
        )
    return {"n_landmarks": size, "views": views}


def _solution_fields(fields: Fields, state: State) -> State:
    kernel, correlations = state["kernel"], fields.array("correlations", None)
    size = len(state["keys"]) + (kernel["n_landmarks"] * len(kernel["views"]) if kernel else 0)
    k, n_confounders = len(correlations), int((state["roles"] == CONFOUNDER).sum())
    found = {name: fields.array(name, size) for name in ("mean", "variance", "ridge")}
    for name in ("variance", "ridge"):
        fields.require(name, (found[name] >= 0).all(), "0 or more")
    covariance = fields.array("covariance", _n_packed(size) if fields.get("covariance") else 0)
    if len(covariance):
        varying = found["variance"].nonzero()[0]
        is_positive = (covariance[_n_packed(varying + 1) - 1] > 0).all()
        fields.require("covariance", is_positive, "positive on the diagonal, where the variance is")
    bounds = fields.array("bounds", 2, None)
    fields.require("bounds", bounds.shape[1] <= size, "no longer than the features")
    return found | {
        "correlations": correlations,
        "weights": fields.array("weights", size, k),
        "baseline": fields.array("baseline", len(state["views"]), k),
        "covariance": covariance,
        "confounder_slopes": fields.array("confounder_slopes", n_confounders, size),
        "bounds": bounds,
        "pairing": None if fields.get("pairing") is None else _pairing(fields.part("pairing"), k),
    }


def _pairing(fields: Fields, k: int) -> State:
    correlations = fields.array("correlations", None)
    fields.require("correlations", (np.abs(correlations) < 1).all(), "between -1 and 1")
    mixes = {name: fields.array(name, k, len(correlations)) for name in ("x_mix", "y_mix")}
    return mixes | {"correlations": correlations}


def _n_packed(size: Any) -> Any:
    return size * (size + 1) // 2


class Fields:
    """An object of the JSON. Each way to read a field refuses one of the wrong shape by name."""

    def __init__(self, values: State, path: str = "") -> None:
        self.values, self.path = values, path

    def require(self, name: str, holds: Any, expected: str) -> None:
        if not holds:
            raise ValueError(
                f"This Frozen's JSON has the wrong shape: {self.path + name!r} must be {expected}."
            )

    def get(self, name: str) -> Any:
        self.require(name, name in self.values, "there, but it is missing")
        return self.values[name]

    def typed(self, name: str, kind: type) -> Any:
        self.require(name, type(self.get(name)) is kind, f"of type {kind.__name__}")
        return self.values[name]

    def count(self, name: str, least: int = 0) -> int:
        self.require(name, least <= self.typed(name, int) < 2**63, f"{least} or more")
        return self.values[name]

    def choice(self, name: str, options: tuple[Any, ...]) -> Any:
        value = self.get(name)
        is_option = any(type(value) is type(option) and value == option for option in options)
        self.require(name, is_option, f"one of {json.dumps(options)}")
        return value

    def items(self, name: str, kinds: tuple[type, ...], length: int | None = None) -> list[Any]:
        values, names = self.typed(name, list), " or ".join(kind.__name__ for kind in kinds)
        self.require(name, set(map(type, values)) <= set(kinds), f"a list of {names}")
        self.require(name, length in (None, len(values)), f"of length {length}")
        return values

    def indices(self, name: str, start: int, stop: int, length: int | None = None) -> NDArray[Any]:
        values = self.items(name, (int,), length)
        self.require(name, all(start <= v < stop for v in values), f"from {start} to {stop - 1}")
        return np.array(values, np.intp)

    def array(self, name: str, *shape: int | None) -> NDArray[Any]:
        """None in the shape stands for any length."""
        sizes = " by ".join("any number" if size is None else str(size) for size in shape)
        expected = f"an array of finite numbers, {sizes}" if shape else "a finite number"
        value = self.get(name)
        try:
            array = np.array(value)
        except ValueError:  # its rows differ in length
            array = np.array(None)
        if value == [] and len(shape) == 2:  # JSON cannot say how wide no rows are
            array = np.zeros((0, shape[1] or 0))
        fits = array.ndim == len(shape) and array.dtype.kind in "if"
        fits = fits and all(
            size in (None, own) for size, own in zip(shape, array.shape, strict=True)
        )
        self.require(name, fits and np.isfinite(array).all(), expected)
        return array.astype(float)

    def part(self, name: str) -> Fields:
        return Fields(self.typed(name, dict), f"{self.path}{name}.")

    def parts(self, name: str, most: int) -> list[Fields]:
        values = self.items(name, (dict,))
        self.require(name, 0 < len(values) <= most, f"of length 1 to {most}")
        return [Fields(value, f"{self.path}{name}[{i}].") for i, value in enumerate(values)]
