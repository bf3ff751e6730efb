"""MkDocs hooks that bring the pages at the root, the licence and the examples into the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def root_page(name):
    return (ROOT / name).read_text("utf-8").replace("](docs/", "](")


def on_files(files, config):
    pages = {
        "index.md": root_page("README.md"),
        "CONTRIBUTING.md": root_page("CONTRIBUTING.md"),
        "LICENSE.md": f"# Licence\n\n```text\n{(ROOT / 'LICENSE').read_text('utf-8')}```\n",
    }
    for path in (ROOT / "examples").glob("*.py"):
        title, code = path.stem.replace("_", " ").capitalize(), path.read_text("utf-8")
        usage = f"In the checkout, run `python examples/{path.name}`."
        pages[f"examples/{path.stem}.md"] = f"# {title}\n\n{usage}\n\n```python\n{code}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Links are written to work in the checkout."""
    markdown = markdown.replace("](LICENSE)", "](LICENSE.md)")
    return re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)
