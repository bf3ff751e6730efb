"""Tables that read well both in a terminal and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Hashable, Mapping, Sequence
from typing import Self

Table = Sequence[Sequence[str]]  # the first row is the header

LONGEST_LABEL = 40  # longer ones would tell more names apart, and overflow a terminal's line


def label(name: Hashable) -> str:
    """A feature's name as one short line, with control characters spelled out."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def strongest(
    loadings: Mapping[Hashable, Sequence[float]], component: int, top: int
) -> list[tuple[str, float]]:
    """The labels and loadings of a component's `top` features, by magnitude."""
    if top < 1:
        raise ValueError(f"top must be 1 or more, not {top!r}.")
    ranked = sorted(loadings.items(), key=lambda item: -abs(item[1][component]))
    return [(label(name), values[component]) for name, values in ranked[:top]]


class Report(str):
    """Plain text, which a notebook shows as HTML tables."""

    _html: str

    @classmethod
    def of(cls, title: str, notes: Sequence[str], tables: Sequence[Table]) -> Self:
        report = cls("\n\n".join(["\n".join([title, *notes]), *map(_as_text, tables)]))
        lines = "<br>".join([f"<b>{html.escape(title)}</b>", *map(html.escape, notes)])
        report._html = f"<p>{lines}</p>" + "".join(map(_as_html, tables))
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _as_html(table: Table) -> str:
    rows = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * (len(table) - 1), table, strict=True)
    )
    # The classes stop MathJax from reading a name with dollar signs as a formula.
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
