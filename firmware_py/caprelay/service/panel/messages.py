"""HTTP requests and responses, as far as the panel needs them."""

from __future__ import annotations

import gzip
import json
import math
import re
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, unquote

_REQUEST_LINE = re.compile(r"([A-Z]+) (/[!-~]*) HTTP/1\.([01])")
_HEADER = re.compile(r"([A-Za-z0-9_.-]+):([^\r\n\0]*)")
_ONLY_ONCE = ("host", "origin", "content-length", "authorization")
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
    keep_alive: bool
    body: bytes = b""

    def json(self) -> dict[str, Any]:
        try:
            value = json.loads(self.body or b"{}")
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "The body must be one JSON object.")
        return value


def parse_head(head: bytes, peer: str) -> Request:
    """A request from its first line and headers. Anything unusual is refused and not interpreted."""
    first, *lines = head.decode("latin-1").strip("\r\n").split("\r\n")
    request_line = _REQUEST_LINE.fullmatch(first)
    if not request_line:
        raise RefusedError(HTTPStatus.BAD_REQUEST, "This is not an HTTP/1.1 request.")
    headers: dict[str, str] = {}
    for line in lines:
        header = _HEADER.fullmatch(line)
        if not header or (header[1].lower() in headers and header[1].lower() in _ONLY_ONCE):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "A header is malformed or repeated.")
        headers[header[1].lower()] = header[2].strip(" \t")
    method, target, minor = request_line.groups()
    path, _, query = target.partition("?")
    keep_alive = minor == "1" and "close" not in headers.get("connection", "").lower()
    return Request(method, unquote(path), dict(parse_qsl(query)), headers, peer, keep_alive)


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

    def encode(self, request: Request | None) -> bytes:
        """The bytes on the wire. Without a request, they close the connection."""
        asked = request.headers if request else {}
        status, body = self.status, self.body
        headers = {"Content-Type": self.content_type, "Cache-Control": "no-store", **_SAFETY_HEADERS, **self.headers}
        if self.static:
            headers |= {"Cache-Control": "no-cache", "ETag": self._tag}
        if len(body) in _WORTH_PACKING_BYTES and "gzip" in asked.get("accept-encoding", ""):
            body, headers["Content-Encoding"], headers["Vary"] = self._packed, "gzip", "Accept-Encoding"
        headers["Content-Length"] = str(len(body))
        if self.static and asked.get("if-none-match") == self._tag:
            status, body = HTTPStatus.NOT_MODIFIED, b""
        if not (request and request.keep_alive):
            headers["Connection"] = "close"
        lines = [f"HTTP/1.1 {status.value} {status.phrase}", *(f"{name}: {text}" for name, text in headers.items())]
        head = "\r\n".join([*lines, "", ""]).encode("latin-1")
        return head if request and request.method == "HEAD" else head + body


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(child) for key, child in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(child) for child in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_response(value: object, status: HTTPStatus = HTTPStatus.OK, headers: dict[str, str] | None = None) -> Response:
    """Strict JSON: a value that is not finite, such as a lost sample, becomes null."""
    try:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        text = json.dumps(_finite(value), separators=(",", ":"))
    return Response(text.encode(), "application/json", status, headers or {})
