import asyncio
import http.client
import json
import socket
import threading
from contextlib import closing

import pytest
import uvicorn
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from waitstream.errors import WaitstreamError
from waitstream.server.http import bodies, protocol
from waitstream.server.http.problems import response_for

POST = b"POST / HTTP/1.1\r\nHost: localhost\r\n"


async def measure(scope, receive, send):
    """Answers with the size of the body."""
    try:
        answer = Response(str(len(await bodies.BodyBudget(10**6, 10**7).read(scope, receive))))
    except WaitstreamError as error:
        answer = response_for(error)
    except ClientDisconnect:
        return
    await answer(scope, receive, send)


@pytest.fixture
def server():
    config = uvicorn.Config(measure, http=protocol.LimitedProtocol, lifespan="off", log_config=None)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        own = uvicorn.Server(config)
        address = listener.getsockname()
        own.connect = lambda: socket.create_connection(address, timeout=20)
        own.thread = threading.Thread(target=asyncio.run, args=[own.serve([listener])], daemon=True)
        own.thread.start()
        yield own
        own.should_exit = True
        own.thread.join(20)


def answer_on(connection):
    with closing(http.client.HTTPResponse(connection)) as answer:
        answer.begin()
        body = json.loads(answer.read())
    return answer.status, body["code"] if answer.status >= 400 else body


@pytest.mark.parametrize(
    ("start", "repeated"),
    [
        (POST + b"X-Long: ", b"a"),
        (POST, b"X-Many: a\r\n"),
        (b"GET /?", b"a"),
        (POST + b"Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nX-Trailer: ", b"a"),
    ],
)
def test_a_head_that_is_too_large_gets_431(server, start, repeated):
    with server.connect() as connection:
        connection.sendall(start + repeated * (2**23 // len(repeated)))
        assert answer_on(connection) == (431, "headers_too_large")


def test_the_limit_is_for_each_head_and_not_for_bodies(server):
    request = POST + b"X-Long: " + b"a" * 60_000 + b"\r\nContent-Length: 300000\r\n\r\n"
    with server.connect() as connection:
        for _ in range(3):
            connection.sendall(request + bytes(300_000))
            assert answer_on(connection) == (200, 300_000)


@pytest.mark.parametrize("reused", [False, True])
@pytest.mark.parametrize(
    ("sent", "code"),
    [(POST, "headers_stalled"), (POST + b"Content-Length: 5\r\n\r\n", "body_stalled")],
)
@pytest.mark.slow
def test_silence_before_the_body_gets_408(server, monkeypatch, reused, sent, code):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.5)
    with server.connect() as connection:
        if reused:
            connection.sendall(POST + b"\r\n")
            assert answer_on(connection) == (200, 0)
        connection.sendall(sent)
        assert answer_on(connection) == (408, code)


def test_a_connection_that_sends_nothing_is_closed(server, monkeypatch):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.1)
    with server.connect() as connection:
        assert answer_on(connection) == (408, "headers_stalled")
        assert connection.recv(1) == b""


def test_a_silent_upload_does_not_hold_up_shutdown(server, monkeypatch):
    monkeypatch.setattr(protocol, "STALL_SECONDS_AT_SHUTDOWN", 0.1)
    with server.connect() as connection:
        connection.sendall(POST + b"Expect: 100-continue\r\nContent-Length: 5\r\n\r\n")
        assert b"100 Continue" in connection.recv(100)
        server.should_exit = True
        assert answer_on(connection) == (408, "body_stalled")
        server.thread.join(20)
        assert not server.thread.is_alive()
