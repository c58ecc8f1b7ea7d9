"""A proxy on loopback that misbehaves to order, in front of a real server."""

import json
import socket
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


def relay(exchange):
    exchange.reply(*exchange.forward())


def drop(exchange):
    """The server commits, and its answer never arrives."""
    exchange.forward()
    exchange.close_connection = True


def cut(exchange):
    """The server commits, and half of its answer arrives."""
    status, headers, body = exchange.forward()
    exchange.reply(status, headers, body[: len(body) // 2], length=len(body))
    exchange.close_connection = True


def gateway_timeout(exchange):
    """The server commits, and a gateway that did not wait for it answers."""
    exchange.forward()
    exchange.reply(504, {}, b"<h1>Gateway Timeout</h1>")


def answer(status, body=b"", **headers):
    """The server never sees the request."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    return lambda exchange: exchange.reply(status, named, content)


def problem(status, code, **headers):
    return answer(status, {"code": code, "detail": f"It is {code}.", "errors": []}, **headers)


def rewrite(change):
    def fault(exchange):
        status, headers, body = exchange.forward()
        exchange.reply(status, headers, json.dumps(change(json.loads(body))).encode())

    return fault


class Hold:
    """The server commits, and its answer is kept back until `release` is set."""

    def __init__(self):
        self.reached, self.release = threading.Event(), threading.Event()

    def __call__(self, exchange):
        answered = exchange.forward()
        self.reached.set()
        self.release.wait(60)
        exchange.reply(*answered)


class Proxy(ThreadingHTTPServer):
    """Each request gets the next of `faults`, and `otherwise` once those run out."""

    def __init__(self, upstream_port):
        super().__init__(("127.0.0.1", 0), _Exchange)
        self.upstream_port = upstream_port
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults, self.otherwise, self.seen = deque(), relay, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def next(self, *faults):
        self.seen.clear()
        self.faults.extend(faults)

    def await_requests(self, count):
        eventually(lambda: len(self.seen) >= count)

    @property
    def keys(self):
        return [request.headers["Idempotency-Key"] for request in self.seen]


class _Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def take(self):
        self.request_seen = SimpleNamespace(
            method=self.command,
            path=self.path,
            headers=self.headers,
            body=self.rfile.read(int(self.headers.get("Content-Length", 0))),
            at=time.monotonic(),
            port=self.client_address[1],
            status=None,
        )
        proxy = self.server
        fault = proxy.faults.popleft() if proxy.faults else proxy.otherwise
        proxy.seen.append(self.request_seen)
        fault(self)

    do_GET = do_PUT = do_POST = do_PATCH = do_DELETE = take

    def forward(self):
        upstream = HTTPConnection("127.0.0.1", self.server.upstream_port, timeout=60)
        headers = {k: v for k, v in self.headers.items() if k.lower() != "accept-encoding"}
        upstream.request(self.command, self.path, self.request_seen.body, headers)
        response = upstream.getresponse()
        body = response.read()
        upstream.close()
        kept = {k: v for k, v in response.getheaders() if k.lower() in ("etag", "content-type")}
        return response.status, kept, body

    def reply(self, status, headers, body, length=None):
        self.request_seen.status = status
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in {**headers, "Content-Length": length or len(body)}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_):
        pass


@contextmanager
def refusing_url():
    """The address of a port that is ours, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
