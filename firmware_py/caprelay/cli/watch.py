"""`caprelay watch`: every relay on a broker."""

from __future__ import annotations

import logging
from contextlib import closing, suppress
from pathlib import Path

import click

from caprelay.cli._options import echo_json, json_option
from caprelay.common.errors import InputError
from caprelay.common.tables import validate
from caprelay.relay.outcomes import LiveLines
from caprelay.reports.overview import event_line, plain
from caprelay.service.mqtt.broker import find_broker
from caprelay.service.mqtt.watcher import Message, listen
from caprelay.settings.service import MqttTable

log = logging.getLogger(__name__)


def _describe(message: Message, lines: LiveLines) -> str | None:
    body = message.body
    if message.kind == "event":
        return event_line(body) if lines.is_news(body) else None
    if message.kind == "status":
        raised = [f"{label} {', '.join(each['element'] for each in body[key])}"
                  for key, label in (("trips", "TRIP"), ("alarms", "alarm")) if body.get(key)]
        state = body["state"] if body["online"] else f"OFFLINE ({body['state']})"
        return plain(f"{message.name}: {'; '.join([state, *raised])}")
    if message.kind == "counts":
        counts = [f"{place['total']} in {place['label']}" for place in body["locations"] if place["total"]]
        return plain(f"{message.name}: {'failed: ' + ', '.join(counts) if counts else 'no failures'}")
    return None


@click.command("watch")
@click.argument("url", required=False)
@click.option("--mqtt", metavar="URL", help="The broker, if it is not given as the argument.")
@click.option("--prefix", default="caprelay", show_default=True, help="The relays' [mqtt] prefix.")
@click.option("--password-file", metavar="FILE", help="The password; or set CAPRELAY_MQTT_PASSWORD.")
@click.option("--ca-file", metavar="FILE", help="The authority that signed the broker's certificate.")
@click.option("--cert-file", metavar="FILE", help="A client certificate.")
@click.option("--key-file", metavar="FILE", help="The client certificate's key.")
@click.option("--once", is_flag=True, help="Show how each relay stands now, and exit.")
@json_option
def command(url: str | None, mqtt: str | None, once: bool, as_json: bool, **options: str | None) -> None:
    """Show every relay on a broker, then their events as they come.

    URL is mqtt://[USER@]HOST[:PORT], or mqtts://... for TLS.
    """
    table = validate(MqttTable, {"url": url or mqtt, **options}, "caprelay watch")
    broker = find_broker(table, Path())
    if broker is None:
        raise InputError("name the broker, as in `caprelay watch mqtt://HOST`.")
    shown: dict[tuple[str, str], str] = {}
    lines = LiveLines()
    with closing(listen(broker, table.prefix)) as messages, suppress(KeyboardInterrupt):
        for message in messages:
            if message is None:
                if once:
                    break
                continue
            try:
                line = _describe(message, lines)
            except (LookupError, TypeError, AttributeError):
                log.warning("a %r message of %r is not from a relay, and is ignored.", message.kind, message.name)
                continue
            if as_json:
                echo_json({"name": message.name, "kind": message.kind, "message": message.body})
            elif line and (message.kind == "event" or shown.get((message.name, message.kind)) != line):
                click.echo(line)
            shown[message.name, message.kind] = line or ""
    if once and not shown:
        log.info("no relay has published under %s/ on %s.", table.prefix, broker.address)
