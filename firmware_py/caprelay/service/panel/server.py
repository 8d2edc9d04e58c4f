"""The panel's routes. Those under /api are public; those under /page serve the page alone and may change."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path
from typing import Any

from caprelay.common.errors import InputError
from caprelay.records.journal.query import Query
from caprelay.reports.viewer.document import STATIC as VIEWER_STATIC
from caprelay.service.panel.content import Content, Lab
from caprelay.service.panel.guard import Guard, read_password, tls_context
from caprelay.service.panel.listener import Limits, Listener, bind
from caprelay.service.panel.messages import RefusedError, Request, Response, json_response
from caprelay.service.panel.slow_jobs import SlowJobs
from caprelay.service.panel.trends import SPANS_S
from caprelay.service.service import Service
from caprelay.settings.file import Settings, Zone

MAX_EVENTS = 1000
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ACTIONS = {"/api/reset": ("note",), "/api/repaired": ("bank", "location", "note")}
_LAB_ACTION = "/page/lab"
_RECORD = re.compile(r"/api/records/([^/]+)\.zip")
_TRENDS_EVERY_S = 0.5

log = logging.getLogger(__name__)


def _read_static() -> dict[str, Response]:
    """Every file that can be served, so that no path from a request ever reaches the disk."""
    files = {f"{route}/{path.relative_to(folder).as_posix()}":
             Response(path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8", static=True)
             for route, folder in (("/static", _STATIC), ("/static/viewer", VIEWER_STATIC))
             for path in folder.rglob("*") if path.suffix in _TYPES}
    files["/"] = files.pop("/static/index.html")
    return files


def _event_query(request: Request) -> Query:
    numbers = {}
    for key, text in request.query.items():
        if key in ("after", "before", "limit"):
            if not re.fullmatch("[0-9]{1,18}", text):
                raise InputError(f"{key} = {text[:40]!r} is not a whole number.")
            numbers[key] = int(text)
    limit = numbers.get("limit", MAX_EVENTS)
    if not 1 <= limit <= MAX_EVENTS:
        raise InputError(f"limit = {limit} is outside 1 to {MAX_EVENTS}. For more, ask again with after or before.")
    if "after" in numbers:
        return Query(after=numbers["after"], before=numbers.get("before"), first=limit)
    return Query(before=numbers.get("before"), last=limit)


def _action_fields(request: Request) -> dict[str, Any]:
    fields, allowed = request.json(), _ACTIONS[request.path]
    for key, value in fields.items():
        if key not in allowed:
            raise InputError(f"{key[:40]!r} is not a known key. The keys here are: {', '.join(allowed)}.")
        # Not even null: a script's missing location must not clear the whole bank.
        if not isinstance(value, str):
            raise InputError(f"{key} must be text.")
    return fields


def _record_archive(path: Path) -> bytes:
    from caprelay.service.panel.record_plots import record_archive  # the readers of records take memory

    return record_archive(path)


class _Routes:
    def __init__(self, current: Callable[[], Service], lab: Lab | None, lab_password: str | None,
                 limits: Limits) -> None:
        self._current, self._lab, self._lab_password = current, lab, lab_password
        self._static, self._guard, self._password_fault = _read_static(), Guard(), ""
        self._record_jobs, self._action_jobs = SlowJobs("panel records", limits.cpu_share), SlowJobs("panel actions")
        self._record = lru_cache(maxsize=2)(self._plot_record)
        read_password(current().settings)  # so that a slip in its file shows at the start
        self._content = Content(current(), lab, self._actions(), None)

    def stop(self) -> None:
        self._record_jobs.stop()
        self._action_jobs.stop()

    def _actions(self) -> str:
        if self._lab:
            return "password" if self._lab_password else "open"
        return "password" if self._current().settings.tables.panel.password_file else "none"

    def _password(self, settings: Settings) -> str | None:
        """Read each time, so that changing the file shuts the old password out at once."""
        try:
            return self._lab_password or read_password(settings)
        except InputError as error:
            if str(error) != self._password_fault:
                log.error("%s", error)
            self._password_fault = str(error)
            raise RefusedError(HTTPStatus.FORBIDDEN, "The password file is faulty; see the relay's log.") from None

    def _up_to_date(self) -> Content:
        service = self._current()
        if service is not self._content.service or service.settings is not self._content.settings:
            self._record.cache_clear()
            self._content = Content(service, self._lab, self._actions(), self._content)
        return self._content

    async def follow(self) -> None:
        failed = False
        while True:
            try:
                self._up_to_date().note_trends()
                failed = False
            except Exception:
                if not failed:
                    log.exception("the panel cannot follow its trends")
                failed = True
            await asyncio.sleep(_TRENDS_EVERY_S)

    async def answer(self, request: Request) -> Response:
        content = self._up_to_date()
        self._guard.check_host(request, content.settings.tables.panel.hosts)
        is_action = request.path in _ACTIONS or (request.path == _LAB_ACTION and self._lab is not None)
        methods = ("POST",) if is_action else ("GET", "HEAD")
        if request.method not in methods:
            raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, f"Use {methods[0]} here.", {"Allow": ", ".join(methods)})
        if is_action:
            return await self._act(request, content)
        if request.path in self._static:
            return self._static[request.path]
        self._guard.check_reader(request)
        return await self._read(request, content)

    async def _read(self, request: Request, content: Content) -> Response:
        match request.path:
            case "/api/status":
                return content.status()
            case "/api/events":
                return content.events(_event_query(request))
            case "/page/events":
                return content.worded_events(_event_query(request))
            case "/page/setup":
                return content.setup()
            case "/page/live":
                return content.live(_zone(content.settings, request))
            case "/page/waves":
                return content.waves(_zone(content.settings, request))
            case "/page/inside" if self._lab:
                return json_response(self._lab.inside(request.query.get("location", "")))
            case "/page/trends" if request.query.get("span") in SPANS_S:
                return content.trends(_zone(content.settings, request), request.query["span"])
            case "/page/long-trend" | "/api/trend.csv":
                from caprelay.service.panel import long_trend  # only when asked for, to spare memory

                make = long_trend.trend_table if request.path.startswith("/api") else long_trend.trend_chart
                return await self._record_jobs.run(lambda: make(content.service, _zone(content.settings, request)))
            case "/page/record" if "before" in request.query:
                query = _event_query(request)
                return await self._record_jobs.run(lambda: self._record(content, query.before))
        if self._lab and (exercise := self._lab.exercise(request.path.removeprefix("/page/exercises/"))):
            return Response(exercise.encode(), "text/html; charset=utf-8")
        if (wanted := _RECORD.fullmatch(request.path)) and (path := content.service.record_path(wanted[1])):
            archive = await self._record_jobs.run(lambda: _record_archive(path))
            return Response(archive, "application/zip", headers={"Content-Disposition": "attachment"})
        raise RefusedError(HTTPStatus.NOT_FOUND, "There is nothing at this path.")

    def _plot_record(self, content: Content, before: int | None) -> Response:
        from caprelay.service.panel.record_plots import record_plots  # as in _record_archive

        for event in content.service.events(Query(before=before, last=1)):
            if path := content.service.record_path(event.get("record", "")):
                return json_response(record_plots(content.settings, path, event))
        raise RefusedError(HTTPStatus.NOT_FOUND, "The record is still being written, or has made room for newer ones.")

    async def _act(self, request: Request, content: Content) -> Response:
        self._guard.check_origin(request)
        if self._actions() != "open":
            self._guard.check_password(request, self._password(content.settings))
        try:
            if self._lab and request.path == _LAB_ACTION:
                # In this thread, so that no other request meets a relay that is being replaced.
                return json_response({"message": self._lab.act(request.json())})
            act = content.service.reset if request.path == "/api/reset" else content.service.repaired
            fields = _action_fields(request)
            return json_response(await self._action_jobs.run(lambda: act(by=f"the panel at {request.peer}", **fields)))
        finally:
            content.forget()


def _zone(settings: Settings, request: Request) -> Zone:
    """A page that names a zone of older settings gets the first, and sees from the revision that it must reload."""
    return next((zone for zone in settings.zones if zone.name == request.query.get("zone")), settings.zones[0])


@contextmanager
def serve_panel(service: Service | Callable[[], Service], address: str, *, lab: Lab | None = None,
                lab_password: str | None = None, limits: Limits = Limits()) -> Iterator[str]:  # noqa: B008
    """Serve at HOST:PORT, and give the URL. A lab, which replaces its service, passes a function for it."""
    current = service if callable(service) else lambda: service
    with ExitStack() as stack:
        sock = stack.enter_context(bind(address))
        routes = _Routes(current, lab, lab_password, limits)
        stack.callback(routes.stop)
        listener = Listener(sock, routes.answer, routes.follow, tls_context(current().settings), limits)
        listener.start()
        stack.callback(listener.stop)
        yield listener.url
