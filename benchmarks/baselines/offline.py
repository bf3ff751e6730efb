"""Two multi-pass CCA methods that Arora et al. compare with. Both take centred views.

Each is a generator, which yields the rows touched so far and the current weights after every
outer iteration.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from river_cca.common.arrays import Floats

from ..data import Pair

BATCH = 10  # rows in a stochastic step, so that Python's overhead does not decide the race

Progress = Iterator[tuple[int, Pair]]


class RidgeSolver:
    """Approximate ridge regressions on one view, by SVRG."""

    def __init__(self, rows: Floats, l2: float, epochs: int, rng: np.random.Generator) -> None:
        self.rows, self.l2, self.epochs, self.rng = rows, l2, epochs, rng
        spread = np.linalg.norm(rows, 2) ** 2 / len(rows)
        self.step = 1 / (spread + (rows**2).sum(axis=1).max() / BATCH + l2)

    def solve(self, targets: Floats, start: Floats) -> Floats:
        """An epoch touches each row twice: for the full gradient, and in a stochastic step."""
        rows, anchor = self.rows, start
        for _ in range(self.epochs):
            gradient = rows.T @ (rows @ anchor - targets) / len(rows) + self.l2 * anchor
            move, order = np.zeros(anchor.shape), rows[self.rng.permutation(len(rows))]
            for first in range(0, len(rows), BATCH):
                batch = order[first : first + BATCH]
                move -= self.step * (batch.T @ (batch @ move) / BATCH + self.l2 * move + gradient)
            anchor = anchor + move
        return anchor

    def gram(self, weights: Floats) -> Floats:
        """weightsᵀ (C + l2·I) weights."""
        scores = self.rows @ weights
        return scores.T @ scores / len(scores) + self.l2 * weights.T @ weights


def ccalin(pair: Pair, k: int, l2: float, epochs: int, seed: int = 0) -> Progress:
    """Ge, Jin, Kakade, Netrapalli and Sidford (2016).

    Block power iteration on B⁻¹A, where A = [[0, Cxy], [Cyx, 0]] and B = diag(Cx, Cy), with inexact
    solves. It carries 2k vectors, since each correlation is an eigenvalue with either sign, and a
    random projection to k columns of each half gives the answer.
    """
    (x, y), rng = pair, np.random.default_rng(seed)
    x_solver, y_solver = (RidgeSolver(view, l2, epochs, rng) for view in pair)
    u, v = (rng.normal(size=(view.shape[1], 2 * k)) for view in pair)
    projection, touched = rng.normal(size=(2 * k, k)), 0
    while True:
        turn = np.linalg.inv(np.linalg.cholesky(x_solver.gram(u) + y_solver.gram(v))).T
        u, v = u @ turn, v @ turn  # Gram–Schmidt in B's inner product
        x_scores, y_scores = x @ u, y @ v
        quotient = (x_scores.T @ y_scores + y_scores.T @ x_scores) / len(x)  # for the warm start
        u, v = x_solver.solve(y_scores, u @ quotient), y_solver.solve(x_scores, v @ quotient)
        touched += 2 * epochs * len(x)
        yield touched, (u @ projection, v @ projection)


def als(pair: Pair, k: int, l2: float, epochs: int, seed: int = 0) -> Progress:
    """Wang, Wang, Garber and Srebro (2016), for k = 1.

    Each view is regressed on the other's last normalised scores, from its last unnormalised fit.
    """
    if k != 1:
        raise ValueError("ALS finds one pair only.")
    (x, y), rng = pair, np.random.default_rng(seed)
    x_solver, y_solver = (RidgeSolver(view, l2, epochs, rng) for view in pair)
    u, v = (rng.normal(size=(view.shape[1], 1)) for view in pair)
    u, v, touched = u / np.sqrt(x_solver.gram(u)), v / np.sqrt(y_solver.gram(v)), 0
    while True:
        x_scores, y_scores = x @ u / np.sqrt(x_solver.gram(u)), y @ v / np.sqrt(y_solver.gram(v))
        if np.vdot(x_scores, y_scores) < 0:  # else both signs would alternate, spoiling the starts
            v, y_scores = -v, -y_scores
        u, v = x_solver.solve(y_scores, u), y_solver.solve(x_scores, v)
        touched += 2 * epochs * len(x)
        yield touched, (u, v)
