"""The names of the topics."""

from __future__ import annotations

from urllib.parse import unquote


def level(name: str) -> str:
    """A name as exactly one level of a topic: what MQTT gives a meaning to is written as in a URL."""
    return "".join(f"%{ord(character):02X}" if character in "%/+#" else character for character in name)


def topic(prefix: str, name: str, kind: str) -> str:
    return f"{prefix}/{level(name)}/{kind}"


def parse_topic(text: str) -> tuple[str, str]:
    """The name and the kind."""
    *_, name, kind = text.split("/")
    return unquote(name), kind
