"""The share of the batch correlation that one shuffled pass captures: the worst of a few orders."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from river import optim

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from river_cca.solvers.stochastic.refinement import RidgedScatter, refined, start_size
from tests import measures
from tests.generators import tables

from . import data, measure

K, L2 = 4, 0.1
SHARED: dict[str, Any] = {"y_features": "y*", "l2": L2}
SORTED = "mfeat, sorted by class"

Results = Iterator[tuple[str, tables.Pair]]  # weights, each under the title of its row


def learned(model: Any, pair: tables.Pair, seed: int | None) -> Any:
    """After one pass, shuffled unless `seed` is None. Mostly zeros come as sparse dicts."""
    sparse = np.count_nonzero(pair[0]) < pair[0].size / 10
    for event in tables.events(pair if seed is None else tables.shuffled(pair, seed), sparse):
        model.learn_one(event)
    return model


def with_and_without_refinement(name: str, model: Any, pair: tables.Pair) -> Results:
    """One pass serves both, since refining changes nothing that is learned."""
    yield name, measures.weights(model, pair)
    model.mutate({"refine": False})
    yield f"{name}, `refine=False`", measures.weights(model, pair)


def polished(
    model: Any, pair: tables.Pair, n_power_steps: int, seed: int | None = None
) -> tables.Pair:
    """The refinement, run by hand. With a seed it starts from random directions, and so owes
    nothing to the steps; they are isotropic in the whitened space, which is the best blind start.
    """
    solver, pending = model._learner.solver, model._learner.peek()
    whiteners, mean = (solver.x_whitener, solver.y_whitener), solver.average.mean
    rows = [side[: start_size(K)] for side in (mean.left, mean.right)]
    if seed is not None:
        rng = np.random.default_rng(seed)
        rows = [rng.normal(size=(start_size(K), whitener.size)) for whitener in whiteners]
    start = whiteners[0].to_weights(rows[0]), whiteners[1].to_weights(rows[1])
    scatter = RidgedScatter(solver.covariances, pending, pending.ridges)
    preconditioners = whiteners[0].precondition, whiteners[1].precondition
    spans = refined(start, K, scatter, preconditioners, n_power_steps)
    known = {}
    for view, names in enumerate((model.x_weights, model.y_weights)):
        known |= dict(zip(names, scatter.weights(spans[view][:K], view).T, strict=True))
    zeros = np.zeros(len(spans[0][:K]))
    u, v = (np.array([known.get(key, zeros) for key in view]) for view in tables.names(pair))
    return u, v


def methods(pair: tables.Pair, seed: int | None) -> Results:
    for exact_or_wide in (CCA, WideCCA):
        model = learned(exact_or_wide(K, **SHARED), pair, seed)
        yield f"`{exact_or_wide.__name__}`", measures.weights(model, pair)
    for kind in (MSGCCA, MEGCCA):
        name, model = f"`{kind.__name__}`", learned(kind(K, **SHARED), pair, seed)
        yield from with_and_without_refinement(name, model, pair)
        yield f"{name}, the solve within the span alone", polished(model, pair, 0)
    for count in (1, 2, 4):
        title = f"random start, {count} power step{'s' * (count > 1)}"
        yield title, polished(model, pair, count, seed or 0)
    for kind in (MSGCCA, MEGCCA):
        model = learned(kind(K, whitening_rank=32, **SHARED), pair, seed)
        yield from with_and_without_refinement(f"`{kind.__name__}(whitening_rank=32)`", model, pair)


def unscaled(pair: tables.Pair, seed: int | None) -> Results:
    step = optim.schedulers.InverseScaling(0.1, 0.5)
    for kind, label, lr in ((MSGCCA, "the paper's", step), (MEGCCA, "the default", None)):
        for k in (1, 2, 4):
            model = learned(kind(k, scale=False, lr=lr, refine=False, **SHARED), pair, seed)
            yield f"`{kind.__name__}`, {label} step, k = {k}", measures.weights(model, pair)


def table(sets: dict[str, tables.Pair], run: Any, seeds: int, scale: bool = True) -> None:
    worst: dict[str, dict[str, float]] = {}
    for name, pair in sets.items():
        optimum = measures.Optimum(pair, L2, scale)
        for seed in [None] if name == SORTED else range(seeds):
            for title, found in run(pair, seed):
                shares = worst.setdefault(title, {})
                shares[name] = min(shares.get(name, np.inf), optimum.captured(*found))
    measure.header("", *sets)
    for title, shares in worst.items():
        measure.row([title, *(f"{share:.4f}" for share in shares.values())])


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--wide", action="store_true", help="only the sets of about 2,000 features")
    args = parser.parse_args()
    if args.wide:
        sets = {"bibtex": data.bibtex(args.data)} if args.data else {}
        table(sets | {"simulated text": tables.topics(8000, 2000, 100)}, methods, args.seeds)
        return
    sets = data.real_sets(args.data)
    table(sets | ({SORTED: sets["mfeat"]} if args.data else {}), methods, args.seeds)
    name, pair = next(iter(sets.items()))
    table({f"{name}, unscaled": pair}, unscaled, args.seeds, scale=False)


if __name__ == "__main__":
    main()
