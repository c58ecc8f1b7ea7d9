"""Where a webhook may send. It must not become a way into the server's own network."""

import socket
from collections.abc import Collection
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address

import httpx

from waitstream.errors import InvalidConfig, Problem

_CARRYING_IPV4 = (IPv6Network("64:ff9b::/96"), IPv6Network("::/96"))
_SLACK_HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")


class RefusedTarget(InvalidConfig):
    """The URL cannot be a webhook's. The message never quotes its path."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"url: {reason}.", [Problem(reason, "url")])


def resolve(host: str, port: int) -> list[str]:
    """Raises `OSError`."""
    return [str(found[4][0]) for found in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]


def parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 65536:
            url.raw_host.decode().encode("idna")  # As the resolver will.
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise RefusedTarget("must be an http or https URL, such as https://example.com/hook")


def addresses(url: httpx.URL, allowed: Collection[str]) -> list[str]:
    """The addresses to connect to. Raises `RefusedTarget`, or `OSError` if the name is unknown.

    Connect to these and not to the name, which might then resolve to others.
    """
    host = url.raw_host.decode()
    found = list(dict.fromkeys(resolve(host, url.port or (443 if url.scheme == "https" else 80))))
    if host not in allowed and not all(_is_public(ip_address(each)) for each in found):
        raise RefusedTarget(
            f"{host} is a loopback, private or link-local address. To send there, start the "
            f"server with --webhook-allow {host}"
        )
    return found


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        if any(address in network for network in _CARRYING_IPV4):
            return _is_public(IPv4Address(address.packed[-4:]))
        if inner := address.ipv4_mapped or address.sixtofour:
            return _is_public(inner)
        if address.is_site_local:
            return False
    return address.is_global and not address.is_multicast


def is_slack(text: str) -> bool:
    return httpx.URL(text).host.rstrip(".") in _SLACK_HOSTS


def shown(text: str, format: str) -> str:
    """Whoever has a Slack URL can post to its channel."""
    url = httpx.URL(text)
    if format == "slack" or is_slack(text):
        return f"{url.scheme}://{url.netloc.decode()}/…"
    return str(url.copy_with(userinfo=b"")) if url.userinfo else text
