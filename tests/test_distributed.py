"""Training with Dask, on a cluster of two worker processes on loopback."""

import os
import signal
import time

import dask.array
import dask.bag
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from river_cca import CCA, MSGCCA
from river_cca.distributed import fit
from tests.support import fitted, gaussian, pairs

STREAM = pairs(*gaussian(1400))
FRAME = pd.DataFrame([x | y for x, y in STREAM])
TARGETS = list(STREAM[0][1])


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def assert_equals_one_pass(model, stream=STREAM):
    reference = fitted(CCA(), stream)
    assert (type(model), model.n_samples) == (CCA, len(stream))
    assert_allclose(model.correlations, reference.correlations, rtol=0, atol=1e-9)
    for key, weights in reference.x_weights.items():
        assert_allclose(list(map(abs, model.x_weights[key])), list(map(abs, weights)), atol=1e-9)


@pytest.mark.slow
def test_a_frame_with_target_columns_and_then_more_events(client):
    model = fit(CCA(), dask.dataframe.from_pandas(FRAME[:1000], npartitions=5), TARGETS)
    assert_equals_one_pass(model, STREAM[:1000])
    assert_equals_one_pass(fitted(model, STREAM[1000:]))


@pytest.mark.slow
def test_a_frame_with_a_predicate_and_empty_partitions(client):
    frame = dask.dataframe.from_pandas(FRAME.assign(t=range(1400)), npartitions=7)
    frame = frame[frame.t >= 500].drop(columns="t")
    assert_equals_one_pass(fit(CCA(y_features=lambda key: key[0] == "y"), frame), STREAM[500:])


@pytest.mark.slow
def test_a_bag_of_pairs_adds_to_a_copy_of_a_trained_model(client):
    start = fitted(CCA(), STREAM[:100])
    assert_equals_one_pass(fit(start, dask.bag.from_sequence(STREAM[100:], npartitions=3)))
    assert start.n_samples == 100


@pytest.mark.slow
def test_a_bag_of_dicts(client):
    bag = dask.bag.from_sequence([x | y for x, y in STREAM], npartitions=4)
    assert_equals_one_pass(fit(CCA(y_features="y*"), bag))


@pytest.mark.slow
def test_a_bad_value_in_a_partition_is_reported(client):
    bag = dask.bag.from_sequence([*STREAM[:9], ({"x0": "3"}, {})], npartitions=2)
    with pytest.raises(ValueError, match="'x0' is '3'"):
        fit(CCA(), bag)


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    def load(part):
        """The worker that is given the sixth partition to be loaded dies, with what it holds."""
        time.sleep(0.05)
        with open(tmp_path / "loads", "a") as log:
            log.write(".")
        if (tmp_path / "loads").stat().st_size >= 6 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        return FRAME[100 * part : 100 * part + 100]

    model = fit(CCA(), dask.dataframe.from_map(load, range(14), meta=FRAME[:0]), TARGETS)
    assert int((tmp_path / "killed").read_text()) not in client.run(os.getpid).values()
    assert (tmp_path / "loads").stat().st_size > 14
    assert_equals_one_pass(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "target", "reason"),
    [
        (MSGCCA(), TARGETS, "cannot be merged"),
        (CCA(fading_factor=0.1), TARGETS, "fading_factor"),
        (CCA(), None, "Name the second view"),
        (CCA(y_features="y*"), TARGETS, "Name the second view"),
    ],
)
def test_what_cannot_be_fitted_in_parts_is_refused(model, target, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        fit(model, dask.dataframe.from_pandas(FRAME, npartitions=2), target)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(70, -1), (100, 4)])
def test_an_array_cut_into_rows_is_learned(chunks):
    x, y = gaussian(300)
    expected, table = CCA(l2=0.1), dask.array.from_array(np.hstack([x, y]), chunks)
    expected.learn_many(x, y)
    for model, data, target in [
        (CCA(l2=0.1), table, [5, 6, 7, 8]),
        (CCA(l2=0.1), table[:, :5], dask.array.from_array(y, 45)),
        (CCA(l2=0.1, y_features=range(5, 9)), table, None),
    ]:
        result = fit(model, data, target, scheduler="sync")
        assert result.correlations == pytest.approx(expected.correlations)
    with pytest.raises(ValueError, match="300 rows, but target has 299"):
        fit(CCA(), table, table[1:])
