"""A real Mosquitto on a free loopback port, and its own client to listen with."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading

import pytest

from support.waiting import free_port, wait_for


def need(program):
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if not path:
        pytest.skip(f"{program} is not installed")
    return path


def make_certificates(folder):
    """ca.crt signs server.crt (for localhost) and client.crt; stranger.crt signs itself. Each has a .key."""
    def make(name, *options):
        subprocess.run([need("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                        "-nodes", "-days", "2", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt",
                        *options], cwd=folder, check=True, capture_output=True)

    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    make("ca", "-addext", "keyUsage=keyCertSign")
    make("stranger")
    make("server", *signed, "-addext", "subjectAltName=DNS:localhost")
    make("client", *signed)
    return folder


class Mosquitto:
    """`lines` go into its configuration. With `passwords`, a dict by user, nobody else may connect."""

    def __init__(self, folder, *lines, passwords=None, acl=None):
        self.folder, self.port = folder / "mosquitto", free_port()
        self.folder.mkdir()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._process, self._subscribers = None, []
        lines = [f"user {getpass.getuser()}", f"persistence_location {self.folder}/", "max_queued_messages 100000",
                 f"allow_anonymous {'false' if passwords else 'true'}", f"listener {self.port} 127.0.0.1", *lines]
        if passwords:
            (self.folder / "passwords").write_text("".join(f"{user}:{word}\n" for user, word in passwords.items()))
            subprocess.run([need("mosquitto_passwd"), "-U", self.folder / "passwords"], check=True, capture_output=True)
            lines.append(f"password_file {self.folder}/passwords")
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder}/acl")
        (self.folder / "conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.stop()
        self.kill()

    def _listens(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        with (self.folder / "log").open("a") as log:
            self._process = subprocess.Popen([need("mosquitto"), "-c", self.folder / "conf"], stdout=log, stderr=log)
        wait_for(self._listens)

    def stop(self):
        """In good order, so that it saves its sessions."""
        self._process.terminate()
        self._process.wait()

    def allow(self, acl):
        """Change its access list while it runs."""
        (self.folder / "acl").write_text(acl)
        self._process.send_signal(signal.SIGHUP)

    def n_connections(self):
        """How many a relay has made."""
        return (self.folder / "log").read_text().count(" as caprelay")

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def subscribe(self, *options, topic="#"):
        self._subscribers.append(Subscriber(self.port, topic, options))
        return self._subscribers[-1]


class Subscriber:
    """mosquitto_sub at QoS 1. `messages` holds its JSON: topic, qos, retain and payload."""

    def __init__(self, port, topic, options):
        self.messages, self._subscribed = [], threading.Event()
        self._process = subprocess.Popen(
            ["stdbuf", "-oL", need("mosquitto_sub"), "-h", "localhost", "-p", str(port), "-q", "1", "-t", topic, "-d",
             "-F", "%j", *map(str, options)], stdout=subprocess.PIPE)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        wait_for(self._subscribed.is_set)

    def _read(self):
        for line in self._process.stdout:
            if line.startswith(b"{") and line.endswith(b"\n"):
                self.messages.append(json.loads(line))
            elif line.startswith(b"Subscribed"):
                self._subscribed.set()

    def bodies(self, kind):
        """The payloads, parsed, of the topics that end in `kind`."""
        return [json.loads(message["payload"]) for message in self.messages[:] if message["topic"].endswith(f"/{kind}")]

    def stop(self):
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._process.stdout.close()
