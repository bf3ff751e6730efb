"""The tables of an estimator's `summary`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import zip_longest

from river_cca.common.layout import X, Y
from river_cca.results.report import Report, Table, label, strongest
from river_cca.results.significance import Tests
from river_cca.results.snapshot import Snapshot

TEST_NOTES = {
    "wilks": "Test: Wilks', which assumes independent events.",
    "segments": "Test: by segments of the stream, which allows for gaps and autocorrelation.",
}


@dataclass(frozen=True)
class Findings:
    title: str
    n_samples: int
    prefix: str  # of the output keys
    snapshot: Snapshot
    names: list[Hashable]  # of its slots
    held_out: list[float]


def summary(
    findings: Findings,
    top: int,
    ridge_origin: str,
    notes: list[str],
    test_rows: dict[str, list[str]] | None = None,
    is_sparse: bool = False,
) -> Report:
    snapshot = findings.snapshot
    rows = {
        "correlation": [f"{r:.3f}" for r in snapshot.correlations],
        "held-out correlation": [f"{r:.3f}" for r in findings.held_out],
        **(test_rows or {}),
        "x variance explained": [f"{v:.1%}" for v in snapshot.explained(X, cross=False)],
        "y variance explained": [f"{v:.1%}" for v in snapshot.explained(Y, cross=False)],
        "x redundancy": [f"{v:.1%}" for v in snapshot.explained(X, cross=True)],
        "y redundancy": [f"{v:.1%}" for v in snapshot.explained(Y, cross=True)],
    }
    header = ["component", *map(str, range(snapshot.k))]
    tables: list[Table] = [[header, *([name, *cells] for name, cells in rows.items())]]
    for component in snapshot.correlations.nonzero()[0].tolist():
        tables.append(_loadings(findings, component, top, is_sparse))

    sizes = " + ".join(str(len(slots)) for slots in snapshot.layout.slots)
    title = f"{findings.title} of {sizes} features, {findings.n_samples:,} events"
    ridge = (
        f"Ridge: l2 = {snapshot.l2[X]:.3g} for x and {snapshot.l2[Y]:.3g} for y, {ridge_origin}."
    )
    if held := [label(findings.names[slot]) for slot in snapshot.layout.confounders]:
        notes = [f"Held constant: {', '.join(held[:top])}{', …' * (len(held) > top)}.", *notes]
    return Report.of(title, [ridge, *notes], tables)


def sparse_summary(findings: Findings, top: int, ridge_origin: str, n_nonzero: object) -> Report:
    notes = [
        f"With n_nonzero={n_nonzero!r} there are no tests: see the held-out correlation.",
        "Each list has only features that the component uses. The shares of variance may overlap.",
    ]
    return summary(findings, top, ridge_origin, notes, is_sparse=True)


def tested_summary(
    findings: Findings, top: int, ridge_origin: str, tests: Tests, steady: bool
) -> Report:
    notes = [TEST_NOTES[tests.name], *tests.cautions]
    if steady:
        notes.append("The tests are of the components in order of correlation, before steady=True.")
    return summary(findings, top, ridge_origin, notes, _test_rows(tests))


def _test_rows(tests: Tests) -> dict[str, list[str]]:
    lambdas = {"Wilks' lambda": [f"{value:.3g}" for value in tests.lambdas]}
    return (lambdas if tests.name == "wilks" else {}) | {
        "F": [f"{test.f_value:.3g}" for test in tests.tests],
        "degrees of freedom": [
            ", ".join(f"{round(value, 1):g}" for value in test.freedom or ()) or "none"
            for test in tests.tests
        ],
        "p-value": [f"{test.p_value:.2g}" for test in tests.tests],
    }


def _loadings(findings: Findings, component: int, top: int, is_sparse: bool) -> Table:
    snapshot, prefix = findings.snapshot, findings.prefix
    loadings, cells = snapshot.loadings(), []
    for slots in snapshot.layout.slots:
        used = slots[snapshot.weights[slots, component] != 0] if is_sparse else slots
        named = {findings.names[slot]: loadings[slot].tolist() for slot in used}
        cells.append([(name, f"{value:+.2f}") for name, value in strongest(named, component, top)])
    header = [f"{prefix}_x{component}", "loading", f"{prefix}_y{component}", "loading"]
    return [header, *([*x, *y] for x, y in zip_longest(*cells, fillvalue=("", "")))]
