"""A connection to a warehouse, and the little that differs between engines."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeAlias

import ibis
import ibis.expr.operations as ops
import polars as pl

from waitstream.errors import WaitstreamError
from waitstream.sources.urls import SourceUrl

Table: TypeAlias = Any
Column: TypeAlias = Any
"""Of Ibis, which has no usable types."""

BATCH_ROWS = 250_000
_CONNECT: dict[str, dict[str, Any]] = {
    "duckdb": {"read_only": True},
    "postgres": {"connect_timeout": 10},
    "clickhouse": {
        # Without the first, a left join gives 0 for a unit that has no events.
        "settings": {"join_use_nulls": 1, "max_query_size": 2**24},
        "send_receive_timeout": 3600,  # Its client would give up after 5 minutes.
    },
}
_POSTGRES_SESSION = "SET enable_nestloop = off; SET jit = off"
"""It takes filters on computed times to leave a row or two, and would plan quadratic joins."""


def _call(name: str, returns: str, *values: Any) -> Column:
    """A function of the engine's own."""
    columns = [value if isinstance(value, ibis.Expr) else ibis.literal(value) for value in values]
    stubs = (lambda a: None, lambda a, b: None)
    signature = tuple(column.type() for column in columns), returns
    function = ibis.udf.scalar.builtin(stubs[len(columns) - 1], name=name, signature=signature)
    return function(*columns)


def _from_seconds(seconds: Column) -> Column:
    return _call("round", "float64", seconds * 1e6).cast("int64")


MICROSECONDS: dict[str, Callable[[Column], Column]] = {
    "bigquery": lambda time: _call("unix_micros", "int64", time.cast("timestamp('UTC')")),
    "clickhouse": lambda time: _call(
        "toUnixTimestamp64Micro", "int64", _call("toDateTime64", "timestamp(6)", time, 6)
    ),
    "databricks": lambda time: _call(
        "unix_micros", "int64", _call("to_timestamp", "timestamp", time)
    ),
    "duckdb": lambda time: _call("epoch_us", "int64", time),
    "postgres": lambda time: _from_seconds(_call("date_part", "float64", "epoch", time)),
    "snowflake": lambda time: _call("date_part", "int64", "epoch_microsecond", time),
    "trino": lambda time: _from_seconds(_call("to_unixtime", "float64", time)),
}
"""A timestamp as microseconds since 1970. Ibis has no exact way that every engine compiles."""
MICROSECONDS["pyspark"] = MICROSECONDS["databricks"]


def _stripped(text: Column) -> Column:
    return text.re_replace(r"^\s+|\s+$", "")


_MENDS: dict[str, dict[Any, Callable[[Column], Column]]] = {
    # Its `lower` knows only ASCII.
    "clickhouse": {ops.Lowercase: lambda text: _call("lowerUTF8", "string", text)},
    # Ibis lists \v and \f as spaces to trim, which these read as letters.
    **{engine: {ops.Strip: _stripped} for engine in ("databricks", "pyspark", "snowflake")},
}


def mended(engine: str, query: Table) -> Table:
    """Without the functions of text that Ibis would compile wrongly for this engine."""
    mends = _MENDS.get(engine, {})

    def mend(node: Any, changes: dict[str, Any] | None) -> Any:
        node = node.copy(**changes) if changes else node
        return mends[type(node)](node.arg.to_expr()).op() if type(node) in mends else node

    return query.op().replace(mend).to_expr() if mends else query


def plain_text(engine: str, values: Column) -> Column:
    """Ibis takes an enum for text, but these engines refuse to compare one with other words."""
    function = {"clickhouse": "toString", "postgres": "text"}.get(engine)
    return values if function is None else _call(function, "string", values)


def server_offset(time: Column) -> Column:
    """Microseconds by which ClickHouse shows a time with no zone ahead of UTC."""
    return _call("timeZoneOffset", "int64", time) * 1_000_000


class Warehouse:
    """An open connection. It is used by one thread, and only reads."""

    def __init__(self, engine: str, backend: Any) -> None:
        self.engine, self._backend = engine, backend
        self.asked: list[str] = []

    @cached_property
    def table_names(self) -> list[str]:
        return sorted(self._backend.list_tables())

    def table(self, name: str) -> Table:
        """One of `table_names`. To DuckDB, any other could be the path of a file."""
        assert name in self.table_names
        return self._backend.table(name)

    def rows(self, query: Table) -> Iterator[pl.DataFrame]:
        """The result in parts, none of them empty. The query's SQL joins `asked`."""
        query = mended(self.engine, query)
        types, sql = query.schema().to_polars(), self._backend.compile(query, pretty=True)
        self.asked.append(sql)
        for batch in self._batches(query, sql):
            if batch.num_rows:
                yield pl.DataFrame(batch).cast(types)

    def _batches(self, query: Table, sql: str) -> Iterator[Any]:
        """Ibis would compile it again, and take the rows through Python objects or pandas."""
        if self.engine == "duckdb":
            yield from self._backend.con.execute(sql).to_arrow_reader(BATCH_ROWS)
        elif self.engine == "clickhouse":
            with self._backend.con.query_arrow_stream(sql) as stream:
                yield from stream
        elif self.engine == "pyspark":
            yield from self._backend.raw_sql(sql).toArrow().to_batches(BATCH_ROWS)
        else:
            yield from self._backend.to_pyarrow_batches(query, chunk_size=BATCH_ROWS)


@contextmanager
def connected(url: SourceUrl) -> Iterator[Warehouse]:
    """Whatever fails meanwhile raises `SourceUnavailable`, without the URL's secrets."""
    backend = None
    try:
        defaults = _CONNECT.get(url.engine, {})
        own = {name: value for name, value in defaults.items() if name not in url.options}
        backend = ibis.connect(url.text, **own)
        if url.engine == "postgres":
            backend.con.execute(_POSTGRES_SESSION)
        yield Warehouse(url.engine, backend)
    except WaitstreamError:
        raise
    except Exception as error:  # Each driver has errors of its own.
        raise url.failure(error) from None
    finally:
        if backend is not None and url.engine != "pyspark":  # A process has one Spark session.
            with suppress(Exception):
                backend.disconnect()
