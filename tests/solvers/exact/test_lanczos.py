"""The iteration for wide problems, against a dense decomposition."""

import numpy as np
import pytest

from river_cca import CCA
from river_cca.solvers.exact import directions
from tests import measures
from tests.generators import tables


@pytest.mark.parametrize("n", [60, 400, 2000])
def test_it_captures_the_optimum_from_no_start(n):
    optimum = measures.Optimum(tables.planted(n, 200, 170), l2=0.5)
    pairs = directions.lanczos_pairs(optimum.cxx, optimum.cyy, optimum.cxy, 4, np.zeros((170, 0)))
    assert optimum.captured(*pairs) > 0.9995


def test_a_relation_of_low_rank_gives_fewer_pairs():
    cross = np.outer(*np.random.default_rng(0).normal(size=(2, 170))) / 500
    u, v = directions.lanczos_pairs(np.eye(170), np.eye(170), cross, 4, np.zeros((170, 0)))
    assert u.T @ cross @ v == pytest.approx(np.array([[np.linalg.norm(cross)]]))


@pytest.mark.slow
@pytest.mark.parametrize(("l2", "copies"), [(None, 0), (0, 0), (0, 3)])
def test_routine_solves_agree_with_a_fresh_one(l2, copies):
    x, y = tables.planted(1500, 170, 170)
    x, model = np.c_[x, x[:, :copies]], CCA(3, l2=l2)
    for rows in np.array_split(np.arange(1500), 10):
        model.learn_many(x[rows], y[rows])
        routine = model.correlations
    model.refresh()
    assert routine == pytest.approx(model.correlations, abs=2e-3)
