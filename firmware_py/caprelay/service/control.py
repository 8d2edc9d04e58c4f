"""The local socket that maintenance commands use. Its file permissions are its only guard.

A request is one line of JSON, and so is the answer: {"result": ...} or {"error": "..."}.
"""

from __future__ import annotations

import json
import logging
import os
import pwd
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caprelay.common.errors import InputError
from caprelay.service.cpu_budget import CpuBudget

if TYPE_CHECKING:
    from caprelay.service.service import Service

SOCKET_NAME = "control.sock"
_MODE = 0o660
_MAX_REQUEST_BYTES = 1 << 16
_REQUEST_S = 2.0
_ANSWER_S = 60.0
_CPU_SHARE = 0.1
_ARGUMENTS = {"status": (), "reset": ("note",), "repaired": ("bank", "location", "note"),
              "null_unbalance": ("bank", "note"), "reload": ("note",)}

log = logging.getLogger(__name__)


class NotRunningError(InputError):
    pass


@contextmanager
def _short_path(folder: Path) -> Iterator[str]:
    """A socket's path may have only 107 bytes, so the folder is named by its descriptor."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)


def ask(folder: Path, action: str, **arguments: str | None) -> Any:
    """Have the relay that runs on a state folder do something."""
    try:
        with _short_path(folder) as path, socket.socket(socket.AF_UNIX) as link:
            link.connect(path)
            link.settimeout(_ANSWER_S)
            request = json.dumps({"action": action, "arguments": arguments}).encode()
            if len(request) >= _MAX_REQUEST_BYTES:
                raise InputError("the note is far too long. Shorten it.")
            link.sendall(request + b"\n")
            with link.makefile("rb") as file:
                answer = json.loads(file.readline() or b'{"error": "the relay stopped before it answered."}')
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunningError(f"{folder}: no relay is running on this state folder. "
                              "Start it with `caprelay run`, or check --state.") from None
    except PermissionError:
        raise InputError(f"{folder / SOCKET_NAME}: you may not use it. Use sudo, or join the relay's group.") from None
    except OSError as error:
        raise InputError(f"{folder}: the relay did not answer: {error}. See `caprelay events` for whether it "
                         "acted.") from None
    if "error" in answer:
        raise InputError(answer["error"])
    return answer["result"]


def _user(link: socket.socket) -> str:
    _, uid, _ = struct.unpack("iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII")))
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"user {uid}"


class ControlServer:
    """Start it after the service, which holds the folder's lock."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._path = service.state_dir / SOCKET_NAME
        self._listener = socket.socket(socket.AF_UNIX)
        self._thread = threading.Thread(target=self._run, name="control", daemon=True)

    def start(self) -> None:
        try:
            self._path.unlink(missing_ok=True)
            with _short_path(self._service.state_dir) as path:
                self._listener.bind(path)
            self._path.chmod(_MODE)  # before listen, so that nobody gets in ahead of it
            self._listener.listen()
        except OSError as error:
            self._listener.close()
            raise InputError(f"{self._path} cannot be made: {error.strerror}.") from None
        self._thread.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._listener.shutdown(socket.SHUT_RDWR)
            self._thread.join()
            with suppress(OSError):
                self._path.unlink()
        self._listener.close()

    def _run(self) -> None:
        budget = CpuBudget(_CPU_SHARE)
        while True:
            time.sleep(budget.pause_s())
            try:
                link, _ = self._listener.accept()
            except OSError:
                return
            with link, link.makefile("rb") as file, suppress(OSError):
                link.settimeout(_REQUEST_S)
                answer = self._answer(file.readline(_MAX_REQUEST_BYTES), _user(link))
                link.sendall(json.dumps(answer).encode() + b"\n")

    def _answer(self, line: bytes, user: str) -> dict[str, Any]:
        try:
            request = json.loads(line)
            action = request["action"]
            arguments = {key: value for key, value in request["arguments"].items() if value is not None}
            understood = set(arguments) <= set(_ARGUMENTS[action]) and all(
                isinstance(value, str) for value in arguments.values())
        except (ValueError, RecursionError, LookupError, TypeError, AttributeError):
            understood = False
        if not understood:
            return {"error": "the running relay does not know this request. Restart it after an upgrade."}
        try:
            method = getattr(self._service, action)
            return {"result": method() if action == "status" else method(by=user, **arguments)}
        except InputError as error:
            return {"error": str(error)}
        except Exception as error:
            log.exception("%s failed. Protection goes on.", action)
            return {"error": f"the relay met an error: {error!r}. See its log."}
