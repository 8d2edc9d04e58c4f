"""One request and its answer. h11 speaks the protocol; the limits on what it is given are here."""

from __future__ import annotations

import asyncio
from http import HTTPStatus
from urllib.parse import parse_qsl, unquote

import h11

from caprelay.service.panel.messages import RefusedError, Request, Response

MAX_HEAD_BYTES = 16384
MAX_BODY_BYTES = 4096
_ONLY_ONCE = (b"origin", b"authorization")  # h11 sees to Host and Content-Length


class Exchange:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, early: bytes) -> None:
        """`early` is what the client sent behind its previous request."""
        self._reader, self._writer, self._early = reader, writer, early
        self._http = h11.Connection(h11.SERVER, MAX_HEAD_BYTES)
        self._request: Request | None = None
        self._head_only = False

    @property
    def stays_open(self) -> bool:
        return self._http.our_state is h11.DONE

    @property
    def unread(self) -> bytes:
        return self._http.trailing_data[0]

    async def read(self, peer: str) -> Request:
        head = await self._read_head()
        self._head_only = head.method == b"HEAD"
        if head.http_version not in (b"1.0", b"1.1") or not head.target.startswith(b"/"):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "This is not an HTTP/1.0 or 1.1 request for a path.")
        if any(sum(name == once for name, _ in head.headers) > 1 for once in _ONLY_ONCE):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "Origin or Authorization is repeated.")
        headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
        if "transfer-encoding" in headers:
            raise RefusedError(HTTPStatus.LENGTH_REQUIRED, "Give the body's size in Content-Length.")
        if int(headers.get("content-length", "0")) > MAX_BODY_BYTES:
            raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"The body is over {MAX_BODY_BYTES} bytes.")
        path, _, query = head.target.decode().partition("?")
        body = await self._read_body()
        self._request = Request(head.method.decode(), unquote(path), dict(parse_qsl(query)), headers, peer, body)
        return self._request

    def encode(self, response: Response) -> bytes:
        """The answer on the wire. After a request that was not read to its end, it closes the connection."""
        status, headers, body = response.represent(self._request.headers if self._request else {})
        if self._request is None:
            headers["Connection"] = "close"
        head = self._http.send(h11.Response(status_code=status, reason=status.phrase, headers=list(headers.items())))
        data = b"" if self._head_only else self._http.send(h11.Data(body))
        return head + data + self._http.send(h11.EndOfMessage())

    async def _read_head(self) -> h11.Request:
        # h11 limits only a head that is still incomplete, so it is never given more than the limit.
        data, room_bytes, begun = self._early, MAX_HEAD_BYTES, False
        while True:
            room_bytes -= len(data)
            if not begun:
                data = data.lstrip(b"\r\n")  # some clients end a POST with a spare empty line (RFC 9112, 2.2)
            if data:
                begun = True
                self._http.receive_data(data)
                if isinstance(event := self._next_event(), h11.Request):
                    return event
            if room_bytes <= 0:
                raise RefusedError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE,
                                   f"The headers are over {MAX_HEAD_BYTES} bytes.")
            data = await self._receive(room_bytes)

    async def _read_body(self) -> bytes:
        body = bytearray()
        while not isinstance(event := self._next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Data):
                body += event.data
                continue
            if self._http.they_are_waiting_for_100_continue:
                go_on = h11.InformationalResponse(status_code=HTTPStatus.CONTINUE, reason="Continue", headers=[])
                self._writer.write(self._http.send(go_on))
            self._http.receive_data(await self._receive(MAX_BODY_BYTES))
        return bytes(body)

    async def _receive(self, most_bytes: int) -> bytes:
        if data := await self._reader.read(most_bytes):
            return data
        raise ConnectionResetError

    def _next_event(self) -> object:
        try:
            return self._http.next_event()
        except h11.RemoteProtocolError as error:
            raise RefusedError(HTTPStatus.BAD_REQUEST, f"This is not valid HTTP: {str(error)[:80]}.") from None
        except ValueError:  # h11 lets int() fail on a length of thousands of digits
            raise RefusedError(HTTPStatus.BAD_REQUEST, "This is not valid HTTP: bad Content-Length.") from None
