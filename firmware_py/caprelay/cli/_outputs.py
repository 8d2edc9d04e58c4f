"""The files that a command writes: checked before its work so that no result is lost, and named after it."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.common.errors import InputError
from caprelay.common.output_files import check_writable

_SUFFIXES = {"HTML": (".html", ".htm"), "XML": (".xml",), "CSV": (".csv", ".txt")}


def check_output(path: Path | None, kind: str = "HTML") -> None:
    """Also refuses a name of another kind, which would cost the user a bank file or hide a page in a .pdf."""
    if path is None:
        return
    check_writable(path)
    suffixes = _SUFFIXES[kind]
    if path.suffix.lower() in suffixes:
        return
    if path.is_file():
        article = "a" if kind == "CSV" else "an"
        raise InputError(f"{path}: exists and is not {article} {kind} file. Give a name that ends in {suffixes[0]}.")
    if path.suffix:
        pdf = " A browser prints it as PDF." if kind == "HTML" and path.suffix.lower() == ".pdf" else ""
        raise InputError(f"{path}: the output is {kind}. Give a name that ends in {suffixes[0]}.{pdf}")


def echo_written(path: Path) -> None:
    """On standard error, for a file that is written beside the command's own output."""
    click.echo(f"Wrote {path}.", err=True)
