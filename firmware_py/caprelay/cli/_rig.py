"""What the commands that drive a rig share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from caprelay.errors import InputError

rig_option = click.option("--rig", "rig_name", metavar="RIG", default="virtual", show_default=True,
                          help='A rig file, or "virtual" for caprelay itself behind modelled converters.')


def check_writable(*paths: Path | None) -> None:
    """Before a long run, so that its result is not lost to a slip in a path."""
    for path in paths:
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path}: is a folder, or its folder does not exist. Name a file to write.")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True,
                  redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)
