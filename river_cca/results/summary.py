"""The tables of `CCA.summary`."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING

from river_cca.results.report import Report, Table, strongest
from river_cca.results.significance import Tests
from river_cca.results.snapshot import Snapshot

if TYPE_CHECKING:
    from river_cca.estimators.cca import CCA

TEST_NOTES = {
    "wilks": "Test: Wilks', which assumes independent events.",
    "segments": "Test: by segments of the stream, which allows for gaps and autocorrelation.",
}


def summary(model: CCA, snapshot: Snapshot, tests: Tests | None, top: int) -> Report:
    """Sparse components have no `tests`."""
    rows = {
        "correlation": [f"{r:.3f}" for r in model.correlations],
        "held-out correlation": [f"{r:.3f}" for r in model.held_out_correlations],
        **(_test_rows(tests) if tests else {}),
        "x variance explained": [f"{v:.1%}" for v in model.x_variance_explained],
        "y variance explained": [f"{v:.1%}" for v in model.y_variance_explained],
        "x redundancy": [f"{v:.1%}" for v in model.x_redundancy],
        "y redundancy": [f"{v:.1%}" for v in model.y_redundancy],
    }
    header = ["component", *map(str, range(snapshot.k))]
    tables: list[Table] = [[header, *([name, *cells] for name, cells in rows.items())]]
    tables += [_loadings(model, i, top) for i, r in enumerate(model.correlations) if r]

    origin = "chosen on held-out events" if model.l2 is None else "as given"
    notes = ["Ridge: l2 = {x:.3g} for x and {y:.3g} for y, ".format(**model.ridge) + f"{origin}."]
    notes += _test_notes(tests, model.steady) if tests else _sparse_notes(model)
    sizes = f"{len(model.x_weights)} + {len(model.y_weights)}"
    return Report.of(f"CCA of {sizes} features, {model.n_samples:,} events", notes, tables)


def _test_notes(tests: Tests, steady: bool) -> list[str]:
    notes = [TEST_NOTES[tests.name], *tests.cautions]
    if steady:
        notes.append("The tests are of the components in order of correlation, before steady=True.")
    return notes


def _sparse_notes(model: CCA) -> list[str]:
    return [
        f"With n_nonzero={model.n_nonzero!r} there are no tests: see the held-out correlation.",
        "Each list has only features that the component uses. The shares of variance may overlap.",
    ]


def _test_rows(tests: Tests) -> dict[str, list[str]]:
    return {
        "Wilks' lambda": [f"{value:.3g}" for value in tests.lambdas],
        "F": [f"{test.f_value:.3g}" for test in tests.tests],
        "degrees of freedom": [
            ", ".join(f"{round(value, 1):g}" for value in test.freedom or ()) or "none"
            for test in tests.tests
        ],
        "p-value": [f"{test.p_value:.2g}" for test in tests.tests],
    }


def _loadings(model: CCA, component: int, top: int) -> Table:
    views = [model.x_loadings, model.y_loadings]
    if model.n_nonzero is not None:
        views = [
            {name: loadings[name] for name in loadings if weights[name][component]}
            for loadings, weights in zip(views, (model.x_weights, model.y_weights), strict=True)
        ]
    x_cells, y_cells = (
        [(name, f"{value:+.2f}") for name, value in strongest(loadings, component, top)]
        for loadings in views
    )
    header = [f"{model.prefix}_x{component}", "loading", f"{model.prefix}_y{component}", "loading"]
    return [header, *([*x, *y] for x, y in zip_longest(x_cells, y_cells, fillvalue=("", "")))]
