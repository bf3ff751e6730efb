"""Builds the manual into build/site: python docs/build.py

It first gathers the pages at the root, the licence and the examples beside those of this folder.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = ROOT / "build" / "pages"


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def pages():
    yield from ((path.name, text_of(path)) for path in (ROOT / "docs").glob("*.md"))
    yield "index.md", text_of("README.md")
    yield "CONTRIBUTING.md", text_of("CONTRIBUTING.md")
    yield "LICENSE.md", f"# Licence\n\n```text\n{text_of('LICENSE')}```\n"
    for path in (ROOT / "examples").glob("*.py"):
        title = path.stem.replace("_", " ").capitalize()
        usage = f"In the checkout, run `python examples/{path.name}`."
        yield f"examples/{path.stem}.md", f"# {title}\n\n{usage}\n\n```python\n{text_of(path)}```\n"


def relinked(markdown):
    """Links are written to work in the checkout."""
    markdown = markdown.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.md)")
    return re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)


shutil.rmtree(PAGES, ignore_errors=True)
shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
(PAGES / "examples").mkdir()
for name, markdown in pages():
    (PAGES / name).write_text(relinked(markdown), "utf-8")
command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
sys.exit(subprocess.run(command, cwd=ROOT).returncode)
