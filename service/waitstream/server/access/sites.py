"""Keeping other sites' pages away from a server that asks for no key.

A page can make its visitor's browser call localhost. It then shows in `Origin`, or, if the site
pointed its own name at 127.0.0.1 (DNS rebinding), in `Host`.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import ip_address

_AUTHORITY = re.compile(rb"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_FORWARDING = frozenset([b"forwarded", b"x-forwarded-for", b"x-forwarded-host", b"x-real-ip"])
_ADVICE = "Create a key with `waitstream keys create`, or name it in WAITSTREAM_ALLOWED_HOSTS."


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """Whether this is localhost or a loopback address. No name is resolved."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=256)
def _name_in(authority: bytes) -> str:
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]).decode() if match else ""


def foreign_site(headers: Mapping[bytes, bytes], allowed: frozenset[str]) -> str | None:
    """Why the request is taken for another site's, or None."""
    host = headers.get(b"host", b"localhost")
    name = _name_in(host)
    if not is_loopback(name) and name not in allowed:
        return f"This server has no key, so it refuses a Host that is not its own. {_ADVICE}"
    if not allowed and not _FORWARDING.isdisjoint(headers):
        return f"This server has no key, so it refuses a proxy's site. {_ADVICE}"
    origin, relation = headers.get(b"origin"), headers.get(b"sec-fetch-site")
    if origin == b"null":  # A sandbox or a file, or our own page keeping its address private.
        foreign = relation != b"same-origin"
    elif origin is not None:
        scheme, _, authority = origin.partition(b"://")
        own = authority.lower() == host.lower() or _name_in(authority) in allowed
        foreign = not own or scheme not in (b"http", b"https")
    else:
        # An image, script or frame has no Origin. Following a link here is fine.
        foreign = (
            relation in (b"cross-site", b"same-site")
            and headers.get(b"sec-fetch-dest") != b"document"
        )
    if foreign:
        return f"This server has no key, so it refuses another site's page. {_ADVICE}"
    return None
