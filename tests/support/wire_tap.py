"""A relay between two TCP ends on loopback, which records what passes and can lose it."""

import select
import socket
import struct
import threading
from contextlib import suppress

from support.station_bus import write_pcap


class WireTap:
    """While `is_lossy`, what the server says is lost. `cut` ends the connection."""

    def __init__(self, server_port):
        self._server_port, self._door = server_port, socket.create_server(("127.0.0.1", 0))
        self.port = self._door.getsockname()[1]
        self.passed, self.lost, self.is_lossy, self._client = [], b"", False, None
        threading.Thread(target=self._run, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._door.shutdown(socket.SHUT_RDWR)
        self._door.close()

    def cut(self):
        self._client.shutdown(socket.SHUT_RDWR)

    def _run(self):
        with suppress(OSError):
            while True:
                self._client = client = self._door.accept()[0]
                with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._server_port)) as server:
                    while data := (sender := select.select([client, server], [], [])[0][0]).recv(1400):
                        if sender is server and self.is_lossy:
                            self.lost += data
                            continue
                        self.passed.append((sender is server, data))
                        (client if sender is server else server).sendall(data)
                self.is_lossy = False

    def save(self, path, shown_port):
        """As one TCP stream of raw IP packets, with the server at the port where Wireshark expects it."""
        sent, packets = [1, 1], []
        for is_server, data in self.passed[:]:
            ports = (shown_port, 40000) if is_server else (40000, shown_port)
            tcp = struct.pack("!HHIIBBHHH", *ports, sent[is_server], sent[not is_server], 0x50, 0x18, 65535, 0, 0)
            ip = struct.pack("!BBHIBBH8B", 0x45, 0, 40 + len(data), 0, 64, 6, 0, *[127, 0, 0, 1] * 2)
            sent[is_server] += len(data)
            packets.append((len(packets) * 10**6, ip + tcp + data))
        return write_pcap(path, packets, link=101)
