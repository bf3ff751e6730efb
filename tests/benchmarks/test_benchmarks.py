"""The methods that the benchmarks compare with must be right, and their inputs read correctly."""

import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

from benchmarks import data
from benchmarks.baselines import offline, online
from tests import measures
from tests.generators import tables
from tests.support import ROOT, gaussian


def centred(n):
    return tuple(view - view.mean(axis=0) for view in gaussian(n, (0.9, 0.7, 0.5), (8, 6)))


def test_the_measure_matches_statsmodels():
    x, y = centred(300)
    optimum, reference = measures.Optimum((x, y), l2=0), CanCorr(y, x)
    assert_allclose(optimum.correlations, reference.cancorr)
    share = reference.cancorr[1:3].sum() / reference.cancorr[:2].sum()
    found = optimum.captured(reference.x_cancoef[:, 1:3], reference.y_cancoef[:, 1:3])
    assert found == pytest.approx(share)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "k"), [(offline.ccalin, 1), (offline.ccalin, 3), (offline.als, 1)]
)
def test_the_multi_pass_methods_reach_the_batch_optimum(method, k, seed):
    pair = centred(400)
    *_, (_, found) = islice(method(pair, k, l2=0.1, epochs=1, seed=seed), 60)
    assert measures.Optimum(pair, 0.1, scale=False).captured(*found) == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_the_one_pass_methods_approach_the_batch_optimum():
    pair = centred(10_000)
    optimum = measures.Optimum(pair, 0.1, scale=False)
    assert optimum.captured(*online.bio_cca(pair, 2, 0.1, 0.01, 1e-3, 0.5)) > 0.99
    assert optimum.captured(*online.gen_oja(pair, 0.1, 0.1, 0.1, 1e-2)) > 0.99


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_arff_files_may_be_dense_or_sparse(tmp_path, encoding):
    text = "@relation r\n@attribute a numeric\n@ATTRIBUTE b {0,1}\n% note\n@data\n1.5,1\n\n{1 1}\n"
    (tmp_path / "a.arff").write_text(text, encoding, newline="\r\n")
    assert data.read_arff(tmp_path / "a.arff").tolist() == [[1.5, 1], [0, 1]]
    (tmp_path / "a.arff").write_text(text + "1,2,3\n", encoding)
    with pytest.raises(SystemExit, match="line 9: not 2 numbers"):
        data.read_arff(tmp_path / "a.arff")


@pytest.mark.slow
def test_figure_1_is_drawn_from_a_file_shaped_like_mediamill(tmp_path):
    header = "".join(f"@attribute a{i} numeric\n" for i in range(221)) + "@data"
    rows = np.hstack(tables.planted(100, 120, 101))
    np.savetxt(tmp_path / "m.arff", rows, delimiter=",", header=header, comments="")
    options = ["--data", tmp_path / "m.arff", "--samples", "200", "--out", tmp_path / "f.png"]
    command = [sys.executable, "-m", "benchmarks.figure1", *options]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "k = 4: CCALin" in result.stderr
    assert "Mediamill, 100 of its 43,907 rows" in result.stdout
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
