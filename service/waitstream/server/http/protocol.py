"""Limits on a connection that only the HTTP server can enforce, added to uvicorn's protocol."""

import asyncio

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from waitstream.server.http import bodies
from waitstream.server.http.problems import problem_response

LARGEST_HEAD = 64 * 1024
"""Bytes of a request's line and headers, and likewise of a chunked body's trailers."""
STALL_SECONDS_AT_SHUTDOWN = 3
_LINGER_SECONDS = 5


class LimitedProtocol(HttpToolsProtocol):
    """Answers 431 to a head that is too large, and 408 to one that does not arrive in time."""

    _head_bytes = 0
    """Bytes fed to the parser since it last finished a head or gave a piece of a body."""
    _reads = 0
    _awaits_head = True
    _refused = False
    _closes_after_body = False
    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._reads += 1
        while data and not self._refused and not self.transport.is_closing():
            room = LARGEST_HEAD - self._head_bytes
            piece, data = data[:room], data[room:]
            self._head_bytes += len(piece)
            super().data_received(piece)
            if self._head_bytes >= LARGEST_HEAD:
                detail = f"The URL and headers are larger than {LARGEST_HEAD:,} bytes. Send less."
                self._refuse(431, "headers_too_large", detail)
        # Any byte cancels uvicorn's keep-alive timer. While a request runs, the application waits.
        if self._timer is None and not self._has_request():
            self._start_timer()

    def on_message_begin(self) -> None:
        self._awaits_head = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes, self._awaits_head = 0, False
        self._stop_timer()
        super().on_headers_complete()
        # An answer may come before the body has. Closing then would reset the connection, and a
        # proxy that asked for `Connection: close` would show 502 in place of the answer.
        if self.cycle is not None and not self.cycle.keep_alive:
            self._closes_after_body = self.cycle.keep_alive = True

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        self.scope[bodies.ARRIVED] = True  # type: ignore[literal-required]
        super().on_message_complete()
        if self._closes_after_body:
            self.cycle.keep_alive = False
            if self.cycle.response_complete:
                self.transport.close()

    def shutdown(self) -> None:
        super().shutdown()
        self._drop_if_stalled(None)

    def _drop_if_stalled(self, reads_before: int | None) -> None:
        """An upload that still arrives may finish. One that has stopped must not hold us up."""
        if self.transport.is_closing() or not self._has_request() or not self.cycle.more_body:
            return
        if self._reads == reads_before and not (
            self.flow.read_paused or self.cycle.response_started
        ):
            detail = "The body paused while the server was stopping, and nothing changed."
            self._refuse(408, "body_stalled", f"{detail} Send it again.")
            self.transport.close()
        else:
            self.loop.call_later(STALL_SECONDS_AT_SHUTDOWN, self._drop_if_stalled, self._reads)

    def _has_request(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _start_timer(self) -> None:
        self._timer = self.loop.call_later(bodies.STALL_SECONDS, self._time_out)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        if self._awaits_head:
            detail = f"The request's headers took over {bodies.STALL_SECONDS:g} seconds."
            self._refuse(408, "headers_stalled", f"{detail} Send it again.")
        self.transport.close()

    def _refuse(self, status: int, code: str, detail: str) -> None:
        if self._refused or self.transport.is_closing():
            return
        self._refused = True
        if self._has_request():
            self.cycle.disconnected = True
            self.cycle.message_event.set()
            if self.cycle.response_started or not self.cycle.more_body:
                self.transport.close()  # The answer would be taken for that request's.
                return
        answer = problem_response(status, code, detail, headers={"Connection": "close"})
        headers = [name + b": " + value + b"\r\n" for name, value in answer.raw_headers]
        self.transport.write(b"".join([STATUS_LINE[status], *headers, b"\r\n", answer.body]))
        # Closing with unread data resets the connection, and the client may lose the answer.
        self.transport.write_eof()
        self.flow.resume_reading()
        self.loop.call_later(_LINGER_SECONDS, self.transport.close)
