"""Checks on the files that a command will write, made before its work so that no result is lost."""

from __future__ import annotations

from pathlib import Path

from caprelay.common.errors import InputError

_SUFFIXES = {"HTML": (".html", ".htm"), "XML": (".xml",)}


def check_writable(path: Path | None) -> None:
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(f"{path}: is a folder, or its folder does not exist. Name a file to write.")


def check_output(path: Path | None, kind: str = "HTML") -> None:
    """Also refuses a name of another kind, which would cost the user a bank file or hide a page in a .pdf."""
    check_writable(path)
    suffixes = _SUFFIXES[kind]
    if path is None or path.suffix.lower() in suffixes:
        return
    if path.is_file():
        raise InputError(f"{path}: exists and is not an {kind} file. Give a name that ends in {suffixes[0]}.")
    if path.suffix:
        pdf = " A browser prints it as PDF." if kind == "HTML" and path.suffix.lower() == ".pdf" else ""
        raise InputError(f"{path}: the output is {kind}. Give a name that ends in {suffixes[0]}.{pdf}")
