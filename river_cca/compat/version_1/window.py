"""The answer that a window of format 1 would have given at its next read.

Later formats would choose another ridge from its rows, and treat its gaps otherwise. So a stale
snapshot is renewed here, by format 1's formula: gaps at the mean, and a ridge of d/n.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded

State: TypeAlias = dict[str, Any]

ROUNDING_ERROR = 1e-13  # of an eigenvalue of a correlation matrix
NO_CORRELATION = 1e-7


def renewed_snapshot(old: State, mean: Floats, attributes: State) -> State:
    """In format 1."""
    in_y, k, n = old["in_y"], attributes["n_components"], old["weights"].sum()
    rows = (old["rows"][:, : len(in_y)] - mean) * ~old["missing"][:, : len(in_y)]
    covariance = (rows.T * old["weights"]) @ rows / n
    variance = covariance.diagonal().copy()
    n_varying = np.where(in_y, *(np.count_nonzero(variance[side]) for side in (in_y, ~in_y)))
    ridge = n_varying / n * (variance if attributes["scale"] else variance > 0)

    features = np.eye(len(in_y))
    u, v, _ = _pairs(covariance + np.diag(ridge), features[:, ~in_y], features[:, in_y])
    u, v, correlations = _pairs(covariance, u[:, :k], v[:, :k])
    u, v = (padded(weights, len(in_y), k) for weights in (u, v))
    with_x, with_y = covariance @ u, covariance @ v
    own, cross = np.where(in_y[:, None], [with_y, with_x], [with_x, with_y])

    previous = old["snapshot"]["weights"]
    agreements = np.vecdot(previous.T, own[: len(previous)].T)
    skews = ((u * np.sqrt(variance)[:, None]) ** 3).sum(axis=0)
    signs = np.where(np.where(abs(agreements) > NO_CORRELATION, agreements, skews) < 0, -1.0, 1.0)
    absent = -mean * old["zero_filled"]
    return {
        "in_y": in_y,
        "zero_filled": old["zero_filled"],
        "correlations": padded(correlations, k),
        "weights": (u + v) * signs,
        "own": own * signs,
        "cross": cross * signs,
        "baseline": np.array([absent @ u, absent @ v]) * signs,
        "mean": mean,
        "variance": variance,
        "ridge": ridge,
    }


def _pairs(covariance: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
    """Classical CCA within the spans of the columns of u and of v."""
    u, v = _orthonormal(u, covariance), _orthonormal(v, covariance)
    left, correlations, right = np.linalg.svd(u.T @ covariance @ v, full_matrices=False)
    kept = correlations > NO_CORRELATION
    return u @ left[:, kept], v @ right[kept].T, np.minimum(correlations[kept], 1.0)


def _orthonormal(columns: Floats, covariance: Floats) -> Floats:
    columns = columns * inverse_or_zero(np.sqrt(np.vecdot(columns.T @ covariance, columns.T)))
    values, vectors = np.linalg.eigh(columns.T @ covariance @ columns)
    kept = values > ROUNDING_ERROR * values.max(initial=0.0)
    return columns @ vectors[:, kept] / np.sqrt(values[kept])
