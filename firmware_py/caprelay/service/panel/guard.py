"""Who may read the panel, and who may act through it."""

from __future__ import annotations

import base64
import hmac
import ipaddress
import re
import socket
import ssl
import time
import unicodedata
from collections import deque
from http import HTTPStatus
from urllib.parse import unquote

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding, read_bytes
from caprelay.service.panel.messages import RefusedError, Request
from caprelay.settings.file import Settings

MIN_PASSWORD_CHARS = 12
MAX_WRONG_PASSWORDS = 5  # a minute, from one address
MAX_WRONG_PASSWORDS_IN_ALL = 100
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+?)\.?(?::[0-9]+)?")


def read_password(settings: Settings) -> str | None:
    name = settings.tables.panel.password_file
    if name is None:
        return None
    path = settings.folder / name
    data = read_bytes(path, 1024)
    try:
        password = data.decode(marked_encoding(data) or "utf-8").strip().rstrip("\x1a").strip()
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save the panel's password as UTF-8.") from None
    if len(password) < MIN_PASSWORD_CHARS or not password.isprintable():
        raise InputError(f"{path}: must hold the panel's password: one line of {MIN_PASSWORD_CHARS} characters "
                         "or more. `openssl rand -hex 12` makes one.")
    return password


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    table = settings.tables.panel
    if table.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate, key = (settings.folder / name for name in (table.cert_file, table.key_file or table.cert_file))
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"{settings.origin}: [panel] cannot use {certificate} with {key}: {error.strerror}. "
                         "Give a PEM certificate and its unencrypted key.") from None
    return context


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True


def _offered_password(request: Request) -> str | None:
    """Basic is for curl's --user. The page sends Bearer, percent-encoded, which no browser stores or repeats."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).decode().partition(":")[2]
        except ValueError:
            return ""
    return unquote(value.strip()) if scheme.lower() == "bearer" else None


def _comparable(password: str) -> bytes:
    return unicodedata.normalize("NFC", password).encode()


class Guard:
    def __init__(self) -> None:
        machine = socket.gethostname().lower()
        self._own_names = {"localhost", machine, f"{machine}.local"}
        self._wrong: deque[tuple[float, str]] = deque()

    def check_host(self, request: Request, hosts: list[str]) -> None:
        """Another site can point its own name at this address, and its pages would then count as ours."""
        if "host" not in request.headers:
            return  # only HTTP/1.0 may leave it out, and no browser does
        match = _HOST.fullmatch(request.headers["host"].lower())
        if not match or not (match[1] in self._own_names or match[1] in hosts or _is_address(match[1])):
            raise RefusedError(HTTPStatus.MISDIRECTED_REQUEST, "The panel does not know this host name. Use its "
                               "address, or add the name to hosts under [panel] in the settings.")

    def check_reader(self, request: Request) -> None:
        """Another site's page could not read the answer, but could keep the relay busy making it."""
        if (request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
                and request.headers.get("sec-fetch-dest") != "document"):
            raise RefusedError(HTTPStatus.FORBIDDEN, "Other sites' pages may not read the panel.")

    def check_origin(self, request: Request) -> None:
        """Browsers name the page that sends a POST, and let no other site's page send JSON unasked."""
        origin, host = request.headers.get("origin"), request.headers.get("host", "").lower()
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        if foreign or request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
            raise RefusedError(HTTPStatus.FORBIDDEN, "Actions are taken only from the panel's own page.")
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Send Content-Type: application/json.")

    def check_password(self, request: Request, password: str | None) -> None:
        if password is None:
            raise RefusedError(HTTPStatus.FORBIDDEN, "The panel is read-only. To allow actions, set password_file "
                               "under [panel] in the settings.")
        now_s = time.monotonic()
        while self._wrong and self._wrong[0][0] < now_s - 60:
            self._wrong.popleft()
        if (len(self._wrong) >= MAX_WRONG_PASSWORDS_IN_ALL
                or sum(peer == request.peer for _, peer in self._wrong) >= MAX_WRONG_PASSWORDS):
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "Too many wrong passwords. Wait a minute.",
                               {"Retry-After": "60"})
        offered = _offered_password(request)
        if offered is not None and hmac.compare_digest(_comparable(offered), _comparable(password)):
            return
        if offered is not None:
            self._wrong.append((now_s, request.peer))
        reason = "This needs the panel's password." if offered is None else "That is not the panel's password."
        raise RefusedError(HTTPStatus.UNAUTHORIZED, reason, {"WWW-Authenticate": "Bearer"})
