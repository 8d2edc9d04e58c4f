"""Raw Ethernet sockets, packet(7)."""

from __future__ import annotations

import contextlib
import socket
import struct
import threading

from caprelay.common.errors import InputError

ETHERTYPE_GOOSE = 0x88B8
ETHERTYPE_SV = 0x88BA
ETHERNET_HEADER_BYTES = 14  # the kernel takes a VLAN tag off before a socket sees the frame

_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, _PACKET_MR_ALLMULTI = 263, 1, 2
_SO_RCVBUFFORCE = 33
_RECEIVE_BYTES = 8 << 20
_WATCH_S = 0.25


class _Link(socket.socket):
    """An adapter that is plugged in again is a new interface under the old name. The socket follows the name."""

    def __init__(self, interface: str, ethertype: int) -> None:
        # Protocol 0 receives nothing until bind() has narrowed the socket to its interface.
        super().__init__(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        self._interface, self._ethertype = interface, ethertype
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name=f"watch {interface}", daemon=True)

    def _attach(self) -> None:
        if self._ethertype:
            self.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP,
                            struct.pack("iHH8s", socket.if_nametoindex(self._interface), _PACKET_MR_ALLMULTI, 0, b""))
        self.bind((self._interface, self._ethertype))

    def _watch(self) -> None:
        while not self._closing.wait(_WATCH_S):
            with contextlib.suppress(OSError):  # it is not back yet
                if self.getsockname()[0] != self._interface:
                    self._attach()

    def follow(self) -> None:
        self._attach()
        self._watcher.start()

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        super().close()


def check_interface(interface: str, table: str) -> None:
    try:
        socket.if_nametoindex(interface)
    except OSError:
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise InputError(f"{table} interface = {interface!r} does not exist. Name one of: {names}.") from None


def open_link(interface: str, ethertype: int, table: str) -> socket.socket:
    """A non-blocking socket that receives one Ethertype, or nothing for 0. `table` is for error messages."""
    check_interface(interface, table)
    try:
        link = _Link(interface, ethertype)
    except PermissionError:
        raise InputError(f"{table} needs raw access to {interface}. Give the service the capability "
                         "CAP_NET_RAW, or run it as root.") from None
    with contextlib.ExitStack() as on_error:
        on_error.callback(link.close)
        if ethertype:
            try:
                link.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BYTES)
            except PermissionError:
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BYTES)
        link.follow()
        on_error.pop_all()
    return link
