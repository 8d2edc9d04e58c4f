"""Plain columns for people, the same on a terminal and in a pipe."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import click
from rich.cells import cell_len


def echo_table(heads: Sequence[str], rows: Iterable[Sequence[str]], *, n_text_columns: int = 1) -> None:
    """The first `n_text_columns` are set to the left, and the numbers after them to the right."""
    lines = [heads, *rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for column, (text, width) in enumerate(zip(line, widths, strict=True)):
            padding = " " * (width - cell_len(text))
            cells.append(text + padding if column < n_text_columns else padding + text)
        click.echo("  ".join(cells).rstrip())
