"""Database URLs: SQLAlchemy's, and the forms that only libpq knows."""

import re
from urllib.parse import unquote

from sqlalchemy import URL, exc, make_url

from waitstream.store.errors import UnusableDatabase

_HOSTS = re.compile(
    r"(postgres(?:ql)?(?:\+\w+)?://(?:[^@/]*@)?)([^@/?]*[,%][^@/?]*)([/?].*)?", re.S
)
_HOST = re.compile(r"(?:\[([^\]]*)\]|([^:]*))(?::([0-9]*))?")
_DEFAULT_PORT = "5432"


def parse_url(url: str | URL) -> URL:
    try:
        parsed = url if isinstance(url, URL) else _parse(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise UnusableDatabase(
            "The database must be a URL such as sqlite:///waitstream.db or "
            "postgresql://user:password@host/name."
        )
    if "@" in (parsed.host or ""):  # The rest of the password would be shown as the host.
        raise UnusableDatabase("In the database's URL, write an @ in the password as %40.")
    return parsed


def shown_url(url: URL) -> str:
    """The URL without any password, or any option but those that say where the server is.

    >>> shown_url(parse_url("postgresql://ada:secret@one:5433,[::1]/tests?password=secret"))
    'postgresql://ada:***@/tests?host=one,::1&port=5433,5432'
    """
    place = "&".join(
        f"{name}={','.join(url.normalized_query[name])}"
        for name in ("host", "port")
        if name in url.query
    )
    return url.set(query={}).render_as_string(hide_password=True) + (f"?{place}" if place else "")


def _parse(text: str) -> URL:
    """Several hosts, or a socket's folder written with %2F, become the options host and port."""
    found = _HOSTS.fullmatch(text)
    if found is None:
        return make_url(text)
    hosts, ports = [], []
    for entry in found[2].split(","):
        if not (parts := _HOST.fullmatch(entry)):
            raise ValueError("not a host")
        hosts.append(unquote(parts[1] or parts[2] or ""))
        ports.append(parts[3])
    place = {"host": ",".join(hosts)}
    if any(ports) or len(ports) > 1:
        place["port"] = ",".join(port or _DEFAULT_PORT for port in ports)
    url = make_url(found[1] + (found[3] or ""))
    return url.set(query=place | dict(url.query))
