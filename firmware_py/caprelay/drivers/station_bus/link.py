"""Raw Ethernet sockets, packet(7)."""

from __future__ import annotations

import contextlib
import socket
import struct

from caprelay.common.errors import InputError

ETHERTYPE_GOOSE = 0x88B8
ETHERTYPE_SV = 0x88BA
ETHERNET_HEADER_BYTES = 14  # the kernel takes a VLAN tag off before a socket sees the frame

_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, _PACKET_MR_ALLMULTI = 263, 1, 2
_SO_RCVBUFFORCE = 33
_RECEIVE_BYTES = 8 << 20


def open_link(interface: str, ethertype: int, table: str) -> socket.socket:
    """A non-blocking socket that receives one Ethertype, or nothing for 0. `table` is for error messages."""
    try:
        index = socket.if_nametoindex(interface)
    except OSError:
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise InputError(f"{table} interface = {interface!r} does not exist. Name one of: {names}.") from None
    try:
        # Protocol 0 receives nothing until bind() has narrowed the socket to its interface.
        link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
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
            link.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP,
                            struct.pack("iHH8s", index, _PACKET_MR_ALLMULTI, 0, b""))
        link.bind((interface, ethertype))
        on_error.pop_all()
    return link
