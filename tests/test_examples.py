"""Each example runs, and finds what it sets out to find."""

import runpy

import numpy as np
import pytest
from matplotlib import pyplot

from tests.support import ROOT

CLAIMS = {
    "monitor_a_plant": lambda found: (
        found["caught"] > 0.9
        and found["false_alarms"] < 0.025
        and found["suspects"] == ["demand", "valve"]
    ),
    "match_two_languages": lambda found: found["matched"] > 0.95,
    "find_slow_modes": lambda found: found["time_scales"][50] == pytest.approx([200, 40], rel=0.15),
    "remove_eye_movements": lambda found: (
        np.std(found["clean"] - found["brain"]) < 0.15 * np.std(found["scalp"] - found["brain"])
    ),
    "decode_a_stimulus": lambda found: found["accuracies"][-1] > 0.95,
    "find_a_nonlinear_relation": lambda found: (
        abs(found["linear"].held_out_correlations[0]) < 0.1
        and found["curved"].held_out_correlations[0] > 0.9
    ),
}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs an example with these arguments, and gives its variables."""

    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield run
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.py")))
def test_an_example_does_what_it_says(name, run):
    assert CLAIMS[name](run(name))


@pytest.mark.slow
def test_the_examples_on_signals_read_files(run, tmp_path):
    rng = np.random.default_rng(0)
    scalp, eyes = rng.normal(size=(2, 300, 3)).astype(np.float32)
    np.save("scalp.npy", scalp)
    np.save("eyes.npy", eyes)
    codes = rng.integers(0, 2, (3, 100))
    np.savez("session.npz", eeg=rng.normal(size=(9, 100, 2)), codes=codes, keys=[0] * 9, rate=20)

    assert run("find_slow_modes", "scalp.npy", "eyes.npy")["models"][10].n_samples == 580
    assert run("remove_eye_movements", "--data", "scalp.npy", "eyes.npy")["clean"].shape == (300, 3)
    assert len(run("decode_a_stimulus", "session.npz", "--save", "keys.png")["sources"]) == 6
    assert (tmp_path / "keys.png").exists()
