"""Tables of results, as plain text and for a notebook."""

from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from html import escape
from typing import Any

_MAX_ROWS = 40
# While a notebook's view is being made: each table that is printed, with its HTML.
_TABLES: ContextVar[list[tuple[str, str]] | None] = ContextVar("tables", default=None)


class Printable:
    """A result that shows its table at the prompt and in a notebook, as in ``print``."""

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        tables: list[tuple[str, str]] = []
        token = _TABLES.set(tables)
        try:
            rest = str(self)
        finally:
            _TABLES.reset(token)
        parts: list[str] = []
        for text, html in tables:
            before, found, after = rest.partition(text)
            if found:
                parts, rest = [*parts, *_paragraphs(before), html], after
        # These classes keep MathJax from reading a user's dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *parts, *_paragraphs(rest), "</div>"])


def table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], style: str = ".6g"
) -> str:
    """Align `rows` under `header`: text to the left, numbers to the right."""
    body = list(rows)
    if len(body) > _MAX_ROWS:
        body = [*body[:10], ["..."] * len(header), *body[-10:]]
    lines = [header, *([_cell(value, style) for value in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    words = [all(isinstance(row[i], str) for row in body) for i in range(len(header))]
    text = "\n".join(
        "  ".join(
            cell.ljust(width) if left else cell.rjust(width)
            for cell, width, left in zip(line, widths, words, strict=True)
        ).rstrip()
        for line in lines
    )
    if (tables := _TABLES.get()) is not None:
        tables.append((text, _html_table(lines, words)))
    return text


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)


def _html_table(lines: Sequence[Sequence[str]], words: Sequence[bool]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if left else "right" for left in words)
        html = "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{html}</tr>"

    body = "\n".join(row("td", cells) for cells in lines[1:])
    return f"<table>\n<thead>{row('th', lines[0])}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _paragraphs(text: str) -> list[str]:
    lines = filter(None, text.splitlines())
    return [f'<p style="white-space: pre-wrap">{escape(line)}</p>' for line in lines]
