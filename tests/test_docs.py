"""The manual's code runs and prints what the manual shows, and so does the demo."""

import re
import subprocess
import sys

import pytest

from tests.support import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
# A block of Python, and the block of text after it, if any, which is what it prints.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if EXAMPLE.search(text)])
def test_the_examples_print_what_the_page_shows(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code, shown in EXAMPLE.findall(PAGES[page]):
        exec(code, namespace)
        assert capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.slow
def test_the_demo_shows_each_estimator_near_the_batch_answer():
    command = [sys.executable, "-X", "utf8", "-m", "river_cca"]
    printed = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    rows = dict(re.findall(r"^(\w[\w, ]*?) +((?:0\.\d{3} ){3}0\.\d{3})", printed, re.MULTILINE))
    totals = {name: sum(map(float, row.split())) for name, row in rows.items()}
    assert rows["CCA"] == rows["batch"]
    assert re.search(r"^CCAClassifier\(\) +\d+ +0\.9", printed, re.MULTILINE)
    assert 0.8 * totals["CCA"] < totals["CCA, held out"] < totals["CCA"]
    for name in ("MSGCCA", "MEGCCA", "WideCCA"):
        assert totals[name] == pytest.approx(totals["batch"], rel=0.2)
