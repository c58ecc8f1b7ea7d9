"""ClickHouse's HTTP interface, as far as its client needs it, in front of chDB.

    python chdb_front.py FOLDER PORT

chDB is ClickHouse's engine as a library, and cannot listen by itself. This has no accounts, and
works out a whole answer before it sends any.
"""

import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from tempfile import NamedTemporaryFile
from urllib.parse import parse_qsl, urlsplit

import chdb

NO_SETTINGS = {"query", "database", "session_id", "query_id", "wait_end_of_query"}
NO_SETTINGS |= {"client_protocol_version"}
FORMAT = re.compile(r"\bFORMAT\s+(\w+)\s*$")


def answer(session, options, body):
    for name in options.keys() - NO_SETTINGS:
        session.query(f"SET {name} = '{options[name]}'")
    session.query(f"USE {options.get('database', 'default')}")
    query = options.get("query") or body.decode()
    format = FORMAT.search(query)
    if "query" not in options or not body:
        return session.query(query, format[1] if format else "TabSeparated").bytes()
    with NamedTemporaryFile() as rows:
        rows.write(body)
        rows.flush()
        return session.query(FORMAT.sub(rf"FROM INFILE '{rows.name}' \g<0>", query)).bytes()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        options = dict(parse_qsl(urlsplit(self.path).query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        session = chdb.connect(sys.argv[1])
        try:
            status, content = 200, answer(session, options, body)
        except Exception as error:
            status, content = 500, str(error).encode()
        finally:
            session.close()
        self.send_response(status)
        if status != 200:
            self.send_header(
                "X-ClickHouse-Exception-Code", re.search(rb"\d+|$", content)[0].decode()
            )
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    engine = chdb.connect(sys.argv[1])  # It stops when its last connection closes.
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[2])), Handler).serve_forever()
