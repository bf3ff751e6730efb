"""Each example runs, and finds what it sets out to find."""

import runpy

import pytest

from tests.support import ROOT

CLAIMS = {
    "monitor_a_plant": lambda found: (
        found["caught"] > 0.9
        and found["false_alarms"] < 0.025
        and found["suspects"] == ["demand", "valve"]
    ),
    "match_two_languages": lambda found: found["matched"] > 0.95,
    "pick_a_flicker_frequency": lambda found: found["right"] >= 19,
    "find_a_nonlinear_relation": lambda found: (
        abs(found["linear"].correlations[0]) < 0.1
        and found["curved"].held_out_correlations[0] > 0.9
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_does_what_it_says(path):
    assert CLAIMS[path.stem](runpy.run_path(str(path)))
