"""The tables of the running service."""

from __future__ import annotations

import ipaddress
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from caprelay.common.tables import OnUse, Table

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' * self.tls}://{host}:{self.port}"


def broker_address(url: str) -> BrokerAddress:
    """The parts of a broker's URL. An error never repeats the URL, which may hold a secret."""
    url = url.strip()
    rest = url.partition("://")[2] or url
    if ":" in rest.rpartition("@")[0]:
        raise ValueError("the URL holds a password, which others could read. Put it in a file and name that as "
                         "password_file, or set CAPRELAY_MQTT_PASSWORD.")
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        default_port, host = _PORTS[parts.scheme], parts.hostname
        if not host or not host.encode("idna") or any(c.isspace() or not c.isprintable() for c in host):
            raise ValueError
        if parts.port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError
        return BrokerAddress(host, parts.port or default_port, default_port == _PORTS["mqtts"],
                             unquote(parts.username) if parts.username else None)
    except (KeyError, ValueError):
        raise ValueError("this is not a broker's address. Write mqtt://HOST:1883, or mqtts://HOST:8883 "
                         "for TLS.") from None


def listen_address(text: str) -> tuple[str, int]:
    host, _, port = text.strip().rpartition(":")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 2**16):
        raise ValueError(f'{text!r} is not an address. Write HOST:PORT, such as "0.0.0.0:1502".')
    return host.strip("[]"), int(port)


def _check_url(url: str) -> str:
    broker_address(url)
    return url


def _check_listen(text: str) -> str:
    listen_address(text)
    return text


def client_network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text.strip().strip("[]"), strict=False)
    except ValueError:
        raise ValueError(f'{text[:60]!r} is not an IP address or network. Write, for example, "192.0.2.7" or '
                         '"192.0.2.0/24".') from None


def _check_client(text: str) -> str:
    client_network(text)
    return text


def _check_prefix(prefix: str) -> str:
    if prefix.startswith("$") or not prefix.isprintable() or set(prefix) & set("+#") or "" in prefix.split("/"):
        raise ValueError('needs levels such as "utility/north", without +, #, a leading $ or an empty level.')
    return prefix


FileName = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Listen = Annotated[str, Field(max_length=300), AfterValidator(_check_listen)]
Clients = Annotated[list[Annotated[str, AfterValidator(_check_client)]], Field(min_length=1, max_length=64),
                    BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)]
Baud = Annotated[int, Field(ge=300, le=921600, description="It is the line's speed, such as 9600 or 19200.")]


class MqttTable(Table):
    url: Annotated[str, Field(max_length=500), AfterValidator(_check_url)] | None = None
    username: str | None = Field(None, min_length=1, max_length=500)
    password_file: FileName | None = None
    ca_file: FileName | None = None
    cert_file: FileName | None = None
    key_file: FileName | None = None
    prefix: Annotated[str, Field(max_length=200), AfterValidator(_check_prefix)] = "caprelay"
    every_s: float = Field(10.0, ge=0.1, le=3600, description="It is the time between metering messages.")
    alarm_after_s: float | None = Field(None, ge=1, le=604_800, description="It is how long the broker may be away.")
    client_id: str | None = Field(None, min_length=1, max_length=128, pattern=r"^[!-~]*$",
                                  description="It is ASCII without spaces.")
    max_packet_bytes: int | None = Field(None, ge=256, le=1 << 28, description="It is the broker's limit on a packet.")
    retain: bool = True

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file. Add the client certificate.")
        return self


class ModbusTable(Table):
    listen: Listen | None = None
    allow: Clients | None = None
    device: FileName | None = None
    baud: Baud = 19200
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: Literal[1, 2] = 1
    address: int = Field(1, ge=1, le=247, description="It is the relay's unit number on the bus.")

    @model_validator(mode="after")
    def _has_a_port(self) -> Self:
        if not (self.listen or self.device):
            raise ValueError('needs listen = "HOST:PORT" for TCP, device = "/dev/..." for RTU, or both.')
        return self


class Dnp3Table(Table):
    listen: Listen = Field(description='It is HOST:PORT, such as "0.0.0.0:20000".')
    allow: Clients | None = None
    address: int = Field(10, ge=0, le=65519, description="It is the relay's link address.")
    master_address: int = Field(1, ge=0, le=65519, description="It is the master's link address.")
    unsolicited: bool = True
    confirm_s: float = Field(5.0, ge=0.1, le=3600, description="It is the time that the master has to confirm events.")
    fragment_bytes: int = Field(2048, ge=249, le=2048, description="It is the largest fragment that the master takes.")

    @model_validator(mode="after")
    def _two_addresses(self) -> Self:
        if self.address == self.master_address:
            raise ValueError(f"address and master_address are both {self.address}. Give each end its own.")
        return self


class ConsoleTable(Table):
    device: FileName = Field(description='It is the serial port, such as "/dev/ttyUSB0".')
    baud: Baud = 115200
    maintenance: bool = False


class OscillographyTable(Table):
    before_s: float = Field(2.0, ge=0.1, le=30, description="It is the least time kept before an event.")
    after_s: float = Field(0.5, ge=0, le=10, description="It is the time kept after an event.")
    max_records: int = Field(500, ge=0, le=10_000, description="It limits the records kept; 0 makes none.")
    max_mb: float = Field(200.0, ge=1, le=100_000, description="It limits the space that records take.")


class ServiceTables(Table):
    mqtt: OnUse[MqttTable] | None = None
    modbus: OnUse[ModbusTable] | None = None
    dnp3: OnUse[Dnp3Table] | None = None
    console: OnUse[ConsoleTable] | None = None
    oscillography: OnUse[OscillographyTable] = Field(default_factory=lambda: OscillographyTable.model_validate({}))

    @model_validator(mode="after")
    def _one_use_a_port(self) -> Self:
        if self.modbus and self.console and self.modbus.device == self.console.device:
            raise ValueError("[modbus] and [console] name the same device. Give each its own serial port.")
        if self.modbus and self.dnp3 and self.modbus.listen == self.dnp3.listen:
            raise ValueError("[modbus] and [dnp3] listen at the same address. Give each its own port.")
        return self
