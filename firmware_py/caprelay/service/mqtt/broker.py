"""How to reach a broker: its address, TLS and password, checked before the relay starts."""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding, read_bytes
from caprelay.settings.service import BrokerAddress, MqttTable, broker_address

PASSWORD_VARIABLE = "CAPRELAY_MQTT_PASSWORD"
_MAX_PASSWORD_BYTES = 4096


@dataclass(frozen=True)
class Broker:
    address: BrokerAddress
    username: str | None
    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None


def _password(file: Path | None) -> bytes | None:
    if file is None:
        return os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))[:_MAX_PASSWORD_BYTES] or None
    data = read_bytes(file, _MAX_PASSWORD_BYTES)
    if encoding := marked_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    lines = [line for line in data.splitlines() if line.strip(b" \t\x1a")]
    if len(lines) != 1:
        raise InputError(f"{file}: has {len(lines)} lines of text. It must hold the password alone, on one line.")
    return lines[0]


def _tls(options: MqttTable, folder: Path) -> ssl.SSLContext:
    ca, certificate, key = (folder / name if name else None
                            for name in (options.ca_file, options.cert_file, options.key_file))
    for file in filter(None, (ca, certificate, key)):
        read_bytes(file, 4 << 20)  # for its message, which names the file as OpenSSL's does not

    def refuse_passphrase() -> bytes:
        raise InputError(f"{key or certificate}: the key is encrypted, and nobody is there to unlock it after a "
                         "power cut. Remove its passphrase with `openssl pkey`.")

    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise InputError(f"{ca}: holds no certificate. Give the authority's certificate in PEM form.") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, refuse_passphrase)
    except ssl.SSLError as error:
        cause = "the key does not belong to this certificate" if "MISMATCH" in str(error) else (
            "they are not a certificate and a key in PEM form")
        raise InputError(f"{certificate}: cannot be used with {key or 'the key in it'}: {cause}.") from None
    return context


def find_broker(options: MqttTable, folder: Path, url: str | None = None) -> Broker | None:
    """`url`, from the command line, wins over the table's. None when neither gives one."""
    url = options.url if url is None else url
    if url is None:
        return None
    try:
        address = broker_address(url)
    except ValueError as error:
        raise InputError(f"--mqtt: {error}") from None
    if not address.tls and (options.ca_file or options.cert_file):
        raise InputError(f"{address} is not encrypted, but certificates are given. Write mqtts:// for TLS.")
    username = address.username or options.username
    if options.password_file and not username:
        raise InputError(f"{address}: a password needs a user. Add username, or write mqtt://USER@HOST.")
    password = _password(folder / options.password_file if options.password_file else None) if username else None
    return Broker(address, username, password, _tls(options, folder) if address.tls else None)
