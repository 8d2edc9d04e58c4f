"""HTTP requests and responses, as far as the panel needs them."""

from __future__ import annotations

import gzip
import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from http import HTTPStatus
from typing import Any

from caprelay.service.strict_json import with_nulls

_WORTH_PACKING_BYTES = range(1400, 1 << 20)  # more than a packet, yet quick enough not to hold others up

_SAFETY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                               "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


class RefusedError(Exception):
    """A request that gets an error status. The message is for the person who sent it."""

    def __init__(self, status: HTTPStatus, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.response = json_response({"error": message}, status, headers)


@dataclass
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]  # names in lower case
    peer: str
    body: bytes = b""

    def json(self) -> dict[str, Any]:
        try:
            value = json.loads(self.body or b"{}")
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "The body must be one JSON object.")
        return value


@dataclass(frozen=True)
class Response:
    """One response may go to many clients, so it is packed and tagged only once."""

    body: bytes
    content_type: str
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = field(default_factory=dict)
    static: bool = False  # a browser may keep it and ask whether it has changed

    @cached_property
    def _packed(self) -> bytes:
        return gzip.compress(self.body, compresslevel=1, mtime=0)

    @cached_property
    def _tag(self) -> str:
        return f'W/"{zlib.crc32(self.body):x}-{len(self.body):x}"'

    def represent(self, asked: dict[str, str]) -> tuple[HTTPStatus, dict[str, str], bytes]:
        """The status, headers and body for a request with these headers."""
        status, body = self.status, self.body
        headers = {"Content-Type": self.content_type, "Cache-Control": "no-store", **_SAFETY_HEADERS, **self.headers}
        if self.static:
            headers |= {"Cache-Control": "no-cache", "ETag": self._tag}
        if len(body) in _WORTH_PACKING_BYTES and "gzip" in asked.get("accept-encoding", ""):
            body, headers["Content-Encoding"], headers["Vary"] = self._packed, "gzip", "Accept-Encoding"
        headers["Content-Length"] = str(len(body))
        if self.static and asked.get("if-none-match") == self._tag:
            status, body = HTTPStatus.NOT_MODIFIED, b""
        return status, headers, body


def json_response(value: object, status: HTTPStatus = HTTPStatus.OK, headers: dict[str, str] | None = None) -> Response:
    """Strict JSON: a value that is not finite, such as a lost sample, becomes null."""
    try:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        text = json.dumps(with_nulls(value), separators=(",", ":"))
    return Response(text.encode(), "application/json", status, headers or {})
