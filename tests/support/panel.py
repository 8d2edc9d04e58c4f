"""A client for the panel's routes, and a lab to point it at."""

import http.client
import json
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from caprelay.cli.lab import run_relay
from caprelay.lab.lab import Lab
from caprelay.service.panel.server import serve_panel

PASSWORD = "correct horse bättery"


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def ask(url, path, body=None, headers=None, *, method=None, tls=None):
    """A GET, or with a body a POST of JSON."""
    place = urlsplit(url)
    connection = (http.client.HTTPSConnection(place.netloc, timeout=60, context=tls) if tls
                  else http.client.HTTPConnection(place.netloc, timeout=60))
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    headers = ({} if body is None else {"Content-Type": "application/json"}) | (headers or {})
    with closing(connection):
        connection.request(method or ("GET" if body is None else "POST"), path, data, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


def password_table(folder, more=""):
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    return f'[panel]\npassword_file = "password"\n{more}'


@contextmanager
def lab_at(banks, address="0", **options):
    with Lab(banks, run_relay) as lab, serve_panel(lambda: lab.relay, address, lab=lab, **options) as url:
        yield url
