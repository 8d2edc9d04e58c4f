"""A link that cannot start is an alarm, and is tried again. Protection does not wait for it."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack

from caprelay.common.errors import InputError
from caprelay.service.service import Service

RETRY_S = 2.0

log = logging.getLogger(__name__)


class Retrying:
    """`open_link` starts the link, and puts what stops it on the stack that it is given."""

    def __init__(self, service: Service, element: str, open_link: Callable[[ExitStack], object]) -> None:
        self._service, self._element, self._open_link = service, element, open_link
        self._stack = ExitStack()
        self._trouble = ""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"retry {element}", daemon=True)

    def _attempt(self) -> bool:
        try:
            with ExitStack() as stack:
                self._open_link(stack)
                self._stack = stack.pop_all()
        except Exception as error:
            if not self._trouble:
                log.error("%s: %s Protection goes on.", self._element, error,
                          exc_info=not isinstance(error, InputError | OSError))
            self._trouble = str(error) or repr(error)
            return False
        return True

    def _health(self) -> dict[str, list[str]]:
        return {"alarms": [f"{self._element}: {self._trouble}"]}

    def start(self) -> None:
        if not self._attempt():
            self._service.links[f"{self._element} start"] = self._health
            self._thread.start()

    def _run(self) -> None:
        while not self._stopping.wait(RETRY_S):
            if self._attempt():
                del self._service.links[f"{self._element} start"]
                return

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._stack.close()
