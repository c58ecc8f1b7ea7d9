"""A source's URL: which engine it names, and how to keep its secrets out of messages."""

import re
from importlib.util import find_spec
from urllib.parse import parse_qsl, unquote, unquote_plus, urlsplit

from waitstream.errors import InvalidConfig, SourceUnavailable

DRIVERS = {
    "bigquery": "pydata_google_auth",
    "clickhouse": "clickhouse_connect",
    "databricks": "databricks",
    "duckdb": "duckdb",
    "postgres": "psycopg",
    "pyspark": "pyspark",
    "snowflake": "snowflake",
    "trino": "trino",
}
"""For each engine, a module that its extra installs."""
_NAMED = re.compile(r"([A-Za-z0-9][A-Za-z0-9._-]{0,63})=(.+)")
_SECRET = re.compile(r"pass|pwd|secret|token|key|auth|credential", re.IGNORECASE)
_LONGEST_REASON = 300


class SourceUrl:
    """A URL as `ibis.connect` takes it. Nothing of it but its `engine` is ever shown."""

    def __init__(self, text: str) -> None:
        try:
            parts = urlsplit(text)
            _ = parts.port
        except ValueError:
            raise InvalidConfig(
                "The source's URL cannot be read. In a password, write / as %2F, ? as %3F and # "
                "as %23."
            ) from None
        self.text, self.engine = text, parts.scheme.replace("postgresql", "postgres")
        if not self.engine and text.endswith(".duckdb"):
            self.engine = "duckdb"
        if self.engine not in DRIVERS:
            raise InvalidConfig(
                f"A source's URL must start with one of {', '.join(DRIVERS)}, and then ://."
            )
        if self.engine != "duckdb" and "@" in parts.path + parts.fragment:
            raise InvalidConfig("In the source's password, write / as %2F and # as %23.")
        self.options = dict(parse_qsl(parts.query))
        written = [parts.password or ""]
        pairs = (pair.partition("=") for pair in parts.query.split("&"))
        written += [value for name, _, value in pairs if _SECRET.search(name)]
        secrets = {spell(each) for each in written for spell in (str, unquote, unquote_plus)}
        self._secrets = sorted(secrets - {""}, key=len, reverse=True)

    def __repr__(self) -> str:
        return f"{self.engine}://…"

    def require_driver(self) -> None:
        if not all(map(find_spec, ("ibis", "pyarrow", DRIVERS[self.engine]))):
            raise InvalidConfig(
                f"A {self.engine} source needs its driver. Install it with: "
                f"pip install 'waitstream[{self.engine}]'"
            )

    def failure(self, error: BaseException) -> SourceUnavailable:
        """What a driver raised, fit to show."""
        reason = str(error)
        for secret in self._secrets:
            reason = reason.replace(secret, "***")
        reason = " ".join(reason.split())[:_LONGEST_REASON].rstrip(".") or type(error).__name__
        return SourceUnavailable(f"The source could not be read: {reason}.")


def named_sources(text: str) -> dict[str, SourceUrl]:
    """From pairs NAME=URL, with spaces between them."""
    sources = {}
    for pair in text.split():
        if (found := _NAMED.fullmatch(pair)) is None:
            raise InvalidConfig(
                "Give each source as NAME=URL, such as shop=duckdb://shop.duckdb. In the URL, "
                "write a space as %20."
            )
        if found[1] in sources:
            raise InvalidConfig(f"Two sources are called {found[1]!r}.")
        sources[found[1]] = SourceUrl(found[2])
        sources[found[1]].require_driver()
    return sources
