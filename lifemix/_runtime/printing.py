"""Plain-text tables, for printing results."""

from collections.abc import Iterable, Sequence
from typing import Any

_MAX_ROWS = 40


class Printable:
    """A result that shows its table at the prompt as well as in ``print``."""

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)


def table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], style: str = ".6g"
) -> str:
    """Align `rows` under `header`: text to the left, numbers to the right."""
    body = list(rows)
    if len(body) > _MAX_ROWS:
        body = [*body[:10], ["..."] * len(header), *body[-10:]]
    columns = []
    for position, title in enumerate(header):
        values = [row[position] for row in body]
        cells = [title, *(_cell(value, style) for value in values)]
        justify = str.ljust if all(isinstance(v, str) for v in values) else str.rjust
        columns.append([justify(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)
