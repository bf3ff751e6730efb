"""MSG and MEG against dense transcriptions of the paper, and against its rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import optim
from scipy.linalg import expm, logm
from scipy.optimize import brentq

from river_cca import MEGCCA, MSGCCA
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.meg import MEG, CappedMEG
from river_cca.solvers.stochastic.msg import MSG
from tests import measures
from tests.support import factorial, fitted, gaussian, pairs


def algorithm_1(xs, ys, etas, k):
    M = np.zeros((xs.shape[1], ys.shape[1]))
    for x, y, eta in zip(xs, ys, etas, strict=True):
        U, s, Vt = np.linalg.svd(M + eta * np.outer(x, y), full_matrices=False)
        if s.clip(0, 1).sum() > k:
            s = s - brentq(lambda c, s=s: (s - c).clip(0, 1).sum() - k, 0, s[0], xtol=1e-15)
        M = U @ np.diag(s.clip(0, 1)) @ Vt
        yield M


def algorithm_2(xs, ys, etas, k):
    d = xs.shape[1] + ys.shape[1]
    M = np.eye(d) / d
    for x, y, eta in zip(xs, ys, etas, strict=True):
        plus, minus = np.r_[x, y], np.r_[x, -y]
        M = expm(logm(M) + eta * (np.outer(plus, plus) - np.outer(minus, minus)) / 2)
        w, V = np.linalg.eigh(M / np.trace(M))
        capped = 0
        while w.max() > 1 / k + 1e-15:  # cap one more of the largest, and rescale the rest
            capped += 1
            w[-capped:] = 1 / k
            w[:-capped] *= (1 - capped / k) / w[:-capped].sum()
        M = V @ np.diag(w) @ V.T
        yield M


def samples(n=100):
    """Larger steps would make the transcription's matrix logarithm inaccurate."""
    return *gaussian(n, (0.9, 0.7, 0.4)), 0.1 / np.sqrt(np.arange(1, n + 1))


def iterates(stepper, xs, ys, etas):
    for t in range(len(xs)):
        yield stepper.step(xs[t : t + 1], ys[t : t + 1], etas[t : t + 1], 1.0).dense()


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("rank", [None, 4])
def test_msg_follows_algorithm_1(k, rank):
    ours, theirs = list(iterates(MSG(k, rank), *samples())), list(algorithm_1(*samples(), k))
    assert_allclose(ours, theirs, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 3])
def test_meg_follows_algorithm_2(k):
    stepper = MEG(k)
    for block, M in zip(iterates(stepper, *samples()), algorithm_2(*samples(), k), strict=True):
        assert_allclose(expm(stepper.log_iterate) / k, M, rtol=0, atol=1e-8)
        assert_allclose(block, 2 * k * M[:5, 5:], rtol=0, atol=1e-8)
    assert np.linalg.eigvalsh(M)[-1] > 0.7 / k  # far from the start; for k > 1, at the cap
    assert k == 1 or np.linalg.eigvalsh(M)[-1] == pytest.approx(1 / k, rel=0.05)


@pytest.mark.slow
def test_capped_meg_of_full_rank_follows_algorithm_2_while_no_weight_is_capped():
    ours = list(iterates(CappedMEG(1, 4), *samples()))
    assert_allclose(ours, [2 * M[:5, 5:] for M in algorithm_2(*samples(), 1)], rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "algorithm"), [(MSGCCA, algorithm_1), (MEGCCA, algorithm_2)])
def test_the_estimators_warm_up_whiten_step_and_average_as_the_paper_does(kind, algorithm):
    views, tau = gaussian(120), 20
    step = optim.schedulers.InverseScaling(0.1, 0.5)
    model = fitted(
        kind(2, l2=0.1, scale=False, rank=None, lr=step, warm_up=tau, refine=False), pairs(*views)
    )

    def whitened(view, t):
        covariance = np.cov(view[:t].T, ddof=0) + 0.1 * np.eye(view.shape[1])
        centred = (view[t - 1] - view[: t - 1].mean(axis=0)) * np.sqrt((t - 1) / t)
        return np.linalg.solve(np.linalg.cholesky(covariance), centred)

    xs, ys = (np.array([whitened(view, t) for t in range(tau + 1, 121)]) for view in views)
    mean = np.mean(list(algorithm(xs, ys, 0.1 / np.sqrt(np.arange(1, 101)), 2)), axis=0)
    expected = mean if kind is MSGCCA else 4 * mean[:5, 5:]
    assert_allclose(model._learner.solver.average.mean.dense(), expected, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [MSGCCA, MEGCCA])
@pytest.mark.parametrize("rank", ["auto", None])
@pytest.mark.parametrize("refine", [False, True])
def test_a_huge_step_overflows_nothing(kind, rank, refine):
    model = fitted(kind(lr=1e30, rank=rank, refine=refine), pairs(*gaussian(200)))
    assert np.isfinite(list(model.x_weights.values())).all()
    assert model.correlations[0] > 0


@pytest.mark.parametrize("kind", [MSGCCA, MEGCCA])
@pytest.mark.parametrize("spectrum", [(0.9, 0.7, 0.3), (0.7, 0.7, 0.7)], ids=["gap", "no gap"])
@pytest.mark.parametrize(
    ("rank", "lengths"), [("auto", (250, 1000, 4000)), (None, (100, 400, 1600))]
)
@pytest.mark.slow
def test_suboptimality_falls_at_least_as_fast_as_the_root_of_time(kind, spectrum, rank, lengths):
    population = measures.Optimum((np.eye(8), np.eye(8)))
    population.cxx = population.cyy = np.eye(8)
    population.cxy = np.diag([*spectrum, 0, 0, 0, 0, 0])
    gaps = np.zeros(len(lengths))
    for seed in range(3):
        x, noise = np.random.default_rng(seed).normal(size=(2, lengths[-1], 8))
        y = x @ population.cxy + noise * np.sqrt(1 - population.cxy.diagonal() ** 2)
        model, stream = kind(2, l2=0, rank=rank, refine=False), pairs(x, y)
        for i, length in enumerate(lengths):
            found = measures.weights(fitted(model, stream[model.n_samples : length]), (x, y))
            gaps[i] += sum(spectrum[:2]) - population.within(*found).sum()
    assert np.polyfit(np.log(lengths), np.log(gaps), 1)[0] <= -0.5


@pytest.mark.slow
def test_randomised_rounding_draws_pairs_as_often_as_the_average_holds_them():
    model = fitted(MSGCCA(1, rounding="random", seed=0, lr=0.02), factorial(10))
    state, drawn = model.__getstate__(), []
    for seed in range(400):
        state["attributes"]["seed"] = seed
        model.__setstate__(state)
        model.refresh()
        drawn.append(model.correlations[0])
    shares = np.unique(np.round(drawn, 9), return_counts=True)[1] / 400
    values = model._learner.solver.average.mean.values
    assert_allclose(shares[::-1][:2], values, atol=0.07)


@pytest.mark.parametrize("kind", [MSGCCA, MEGCCA])
def test_an_empty_iterate_reaches_no_lapack_routine(kind, capfd):
    """A target at its own mean gives a gradient of 0. LAPACK prints when its input is empty."""
    model = kind(1)
    for t, target in enumerate([1.0, -1.0] + [0.0] * 60):
        model.learn_one({"a": float(t % 3), "b": float(t % 5)}, target)
        model.transform_one({"a": 1.0, "b": 0.0})
    assert capfd.readouterr() == ("", "")


def test_subspace_iteration_is_exact_below_the_cap_and_nearly_so_above_it():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(90, 12)) @ rng.normal(size=(12, 80)), rng.normal(size=(90, 70))
    first = Factors.zero().plus((left, np.ones(90), right), 20)
    assert_allclose(first.dense(), left.T @ right, atol=1e-8)

    noise = rng.normal(size=(90, 80))
    moved = first.plus((noise, np.full(90, 0.1), right), 12, keep=0.9)
    u, s, vt = np.linalg.svd(0.9 * left.T @ right + 0.1 * noise.T @ right)
    assert_allclose(moved.values, s[:12], rtol=1e-4)
    assert_allclose(moved.dense(), (u[:, :12] * s[:12]) @ vt[:12], atol=0.1)
