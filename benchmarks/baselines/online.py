"""Two published one-pass CCA methods. Both take centred views, and are given a ridge `l2`."""

from __future__ import annotations

import numpy as np

from ..data import Pair


def bio_cca(pair: Pair, k: int, l2: float, rate: float, decay: float, tau: float) -> Pair:
    """Lipshutz, Bahroun, Golkar, Sengupta and Chklovskii (2020).

    The output is z = M⁻¹(a + b), where a and b project the views. Each projection is pulled towards
    z, and M towards z zᵀ, 1/tau times as fast.
    """
    rng = np.random.default_rng(0)
    u, v = (rng.normal(size=(k, view.shape[1])) / view.shape[1] ** 0.5 for view in pair)
    lateral = np.eye(k)
    for t, (x, y) in enumerate(zip(*pair, strict=True)):
        a, b, step = u @ x, v @ y, rate / (1 + decay * t)
        z = np.linalg.solve(lateral, a + b)
        u += 2 * step * ((z - a)[:, None] * x - l2 * u)
        v += 2 * step * ((z - b)[:, None] * y - l2 * v)
        lateral += step / tau * (z[:, None] * z - lateral)
    return u.T, v.T


def gen_oja(pair: Pair, l2: float, fast: float, rate: float, decay: float) -> Pair:
    """Bhatia, Pacchiano, Flammarion, Bartlett and Jordan (2018), for one pair of directions.

    With A = [[0, Cxy], [Cyx, 0]] and B = diag(Cx, Cy), a fast least-squares step keeps w near
    B⁻¹A v, and a slow Oja step moves v along w. `fast` is a share of 1 / E‖row‖².
    """
    rng, size = np.random.default_rng(0), pair[0].shape[1]
    alpha = fast / max((view**2).sum(axis=1).mean() for view in pair)
    w, v = np.zeros(size + pair[1].shape[1]), rng.normal(size=size + pair[1].shape[1])
    v /= np.linalg.norm(v)
    for t, (x, y) in enumerate(zip(*pair, strict=True)):
        x_error, y_error = x @ w[:size] - y @ v[size:], y @ w[size:] - x @ v[:size]
        w -= alpha * (np.concatenate([x_error * x, y_error * y]) + l2 * w)
        v += rate / (1 + decay * t) * w
        v /= np.sqrt(v @ v)
    return v[:size, None], v[size:, None]
