"""A receiver on loopback that answers as a test tells it to, and rows that bring a decision."""

import json
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import numpy as np

GUARDED = {
    "metrics": [
        {"name": "bought"},
        {"name": "errors", "alternative": "less", "margin": 0.005, "better": "lower"},
    ]
}


def ok(response):
    assert response.is_success, response.text
    return response.json()


def harmful_rows(size=3000, treatment="treatment"):
    """The error rate rises from 1% to 10%."""
    rng = np.random.default_rng(1)
    treated = rng.random(size) < 0.5
    return [
        {
            "arm": treatment if z else "control",
            "bought": int(u < 0.1),
            "errors": int(v < 0.01 + 0.09 * z),
        }
        for z, u, v in zip(treated, rng.random(size), rng.random(size), strict=True)
    ]


def harm(client, name):
    ok(client.put(f"/v1/experiments/{name}", json=GUARDED))
    return ok(client.post(f"/v1/experiments/{name}/observations", json=harmful_rows()))[
        "experiment"
    ]


class Received(NamedTuple):
    path: str
    headers: dict
    body: bytes
    at: float

    @property
    def json(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """`answers[path]` lists the next statuses, or pairs with headers; "hang" never answers."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self._scheme = "https" if tls else "http"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answers, self.received, self.closing = {}, [], threading.Event()

    def url(self, path="/hook", host="127.0.0.1"):
        return f"{self._scheme}://{host}:{self.server_port}{path}"

    def at(self, path):
        return [request for request in self.received if request.path == path]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.received.append(Received(self.path, dict(self.headers), body, time.time()))
        planned = self.server.answers.get(self.path)
        answer = planned.pop(0) if planned else 204
        if answer == "hang":
            self.server.closing.wait()
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving(tls=None):
    with Receiver(tls) as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.closing.set()
            receiver.shutdown()
