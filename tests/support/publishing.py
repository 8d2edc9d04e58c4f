"""A service that publishes to a broker, and the schema of what it sends."""

import json
from contextlib import contextmanager
from pathlib import Path

import jsonschema

from caprelay.service.mqtt.broker import find_broker
from caprelay.service.mqtt.publisher import Publisher
from caprelay.settings.service import MqttTable

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/mqtt.schema.json").read_text())


def check_schema(kind, body):
    jsonschema.validate(body, {"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{kind}"})


@contextmanager
def publishing(service, url, folder=Path(), **options):
    table = MqttTable(url=url, **options)
    publisher = Publisher(service, find_broker(table, folder), table)
    publisher.start()
    try:
        yield publisher
    finally:
        publisher.stop()
