"""`caprelay run`: the relay in service."""

from __future__ import annotations

import json
import logging
import queue
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from caprelay.cli import _signals
from caprelay.cli._options import PATH, bank_argument, encoding_option, json_option
from caprelay.cli._outlet import unblocked_output
from caprelay.common.errors import InputError
from caprelay.common.samples import Loop
from caprelay.drivers.memory import give_back, release_library_pages, trim_heap
from caprelay.records.journal.query import EventDict
from caprelay.relay.outcomes import LiveLines
from caprelay.reports.overview import event_line
from caprelay.service.assembly.links import add_goose, start_links
from caprelay.service.assembly.loops import live_loop, record_loop
from caprelay.service.service import Service
from caprelay.service.systemd import Watchdog, notify
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)


def _serve(service: Service) -> None:
    watchdog = Watchdog(service)
    notify("READY=1")
    while True:
        watchdog.poll()
        with suppress(queue.Empty):
            if _signals.caught.get(timeout=watchdog.every_s) != signal.SIGHUP:
                break
            try:
                service.reload(by="SIGHUP")
            except InputError as error:
                log.error("%s", error)
    notify("STOPPING=1")


@click.command("run")
@bank_argument
@click.option("--source", type=PATH, metavar="RECORD", help="Play a record, instead of reading the live inputs.")
@click.option("--state", type=PATH, metavar="DIR", envvar="CAPRELAY_STATE", required=True,
              help="The folder for the journal and oscillography. It is made if need be.")
@click.option("--mqtt", metavar="URL", help="Publish to mqtt://[USER@]HOST[:PORT], or mqtts://... for TLS.")
@click.option("--http", metavar="HOST:PORT", help="Serve the web panel, such as at 127.0.0.1:8080.")
@click.option("--speed", type=float, default=1.0, metavar="FACTOR", help="Play the record this many times faster.")
@click.option("--contacts", is_flag=True, help="Let the record operate the real contacts and GOOSE. Mind the plant.")
@encoding_option
@json_option
def command(bank: Path, source: Path | None, state: Path, mqtt: str | None, http: str | None, speed: float,
            contacts: bool, encoding: str | None, as_json: bool) -> None:
    """Run the relay until it is stopped, and print its events.

    BANK is the settings file. Every event is stored in the state folder first, and a restart carries on
    from there.
    """
    if not 0.001 <= speed <= 1e6 or (speed != 1 and not source):
        raise InputError(f"--speed {speed:g} is not possible. It goes with --source, and is from 0.001 to 1000000.")
    trim_heap()  # before the first thread
    settings = load_settings(bank)
    with ExitStack() as stack:
        out, lines = stack.enter_context(unblocked_output()), LiveLines()

        def show(event: EventDict) -> None:
            if as_json or lines.is_news(event):
                out.write((json.dumps(event) if as_json else event_line(event)) + "\n")

        if source:
            loop: Loop = record_loop(stack, settings, source, encoding, speed, drive=contacts)
        else:
            loop = live_loop(stack, settings)
        service = Service(settings, loop, state, on_event=show, free_memory=give_back)
        if contacts and source:
            add_goose(service)
        _signals.catch_while_running()
        release_library_pages()  # twice, since the links load more
        start_links(stack, service, mqtt, http, live=not source)
        give_back()
        log.info("%s is running on %s, with its journal in %s. Ctrl-C stops it.", settings.name, loop.layout.name,
                 state)
        _serve(service)
