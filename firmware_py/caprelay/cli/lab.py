"""`caprelay lab`: the panel on a live simulated bank."""

from __future__ import annotations

import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

import click

from caprelay.bank import examples
from caprelay.cli._options import PATH, echo_json, json_option
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Source
from caprelay.lab.bank import lab_settings
from caprelay.lab.lab import Lab
from caprelay.records.journal.query import EventDict
from caprelay.relay.published.methods import add_published
from caprelay.service.paced import PacedLoop
from caprelay.service.panel.listener import is_loopback
from caprelay.service.panel.server import serve_panel
from caprelay.service.service import Service
from caprelay.settings.file import Settings, load_settings


class _Played:
    """A source that also goes out of a DAC. As a context, it opens the outputs and zeroes them."""

    def __init__(self, source: Source) -> None:
        self.layout, self._blocks = source.layout, source.blocks()

    def __enter__(self) -> None:
        self._first = next(self._blocks)  # here, so that a missing device stops the command with its message

    def __exit__(self, *_: object) -> None:
        if isinstance(self._blocks, Generator):
            self._blocks.close()

    def blocks(self) -> Iterator[Block]:
        yield self._first
        yield from self._blocks


@contextmanager
def run_relay(settings: Settings, source: Source, on_event: Callable[[EventDict], None],
              rig: str | None = None) -> Iterator[Service]:
    """The service itself, with a journal that lasts as long as the bank does."""
    outputs: AbstractContextManager[None] = nullcontext()
    if rig:
        from caprelay.bench.stream import through_dac

        source = outputs = _Played(through_dac(source, settings, rig))
    with tempfile.TemporaryDirectory(prefix="caprelay-lab-") as folder:
        service = Service(settings, PacedLoop(source), Path(folder), extras=[add_published()], on_event=on_event)
        with outputs, service:
            yield service


def lab_banks(file: Path | None) -> dict[str, Settings]:
    """Those of the user's file, and then the examples."""
    banks: dict[str, Settings] = {}
    for path in [*filter(None, [file]), *map(examples.example_path, examples.NAMES)]:
        zones = load_settings(path).banks
        if not zones:
            raise InputError(f"{path}: has no bank to simulate. Give a file with a [bank] or [[banks]] table.")
        banks |= {zone.name: lab_settings(zone, str(path)) for zone in zones if zone.name not in banks}
    return banks


@click.command("lab")
@click.argument("bank", type=PATH, required=False)
@click.option("--http", metavar="HOST:PORT", default="127.0.0.1:8080", show_default=True, help="Where to serve it.")
@click.option("--rig", metavar="FILE", help="Also play the bank out of the DACs of this rig file, or of `virtual`.")
@json_option
def command(bank: Path | None, http: str, rig: str | None, as_json: bool) -> None:
    """Open the panel on a live simulated bank, and fail its elements by hand.

    It offers the example banks, and first those of the settings file BANK if one is given.
    """
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    # From the network anybody could change the bank, and with a rig that moves real outputs.
    password = None if is_loopback(http) else secrets.token_hex(6)
    with (Lab(lab_banks(bank), partial(run_relay, rig=rig)) as lab,
          serve_panel(lambda: lab.relay, http, lab=lab, lab_password=password) as url):
        if as_json:
            echo_json({"url": url, "password": password})
        else:
            click.echo(f"The lab is at {url}\n" + (f"Its controls need the password {password}\n" if password else "")
                       + "Open it in a browser and click a location to fail an element. Ctrl-C stops it.")
        stop.wait()
