"""Real engines, filled with Polars frames."""

import os

import ibis

ENGINES = os.environ.get("WAITSTREAM_TEST_ENGINES", "duckdb,postgresql").split(",")


class Engine:
    """`url` is what waitstream reads. `load` replaces a table."""

    def __init__(self, url):
        self.url = url

    def load(self, **frames):
        backend = ibis.connect(self.url)
        for name, frame in frames.items():
            backend.drop_table(name, force=True)
            self._create(backend, name, frame)
        backend.disconnect()

    def _create(self, backend, name, frame):
        backend.create_table(name, frame.to_arrow())


class ClickHouse(Engine):
    @classmethod
    def embedded(cls, folder):
        """ClickHouse's own engine in this process, through the same client as a server."""
        return cls(f"clickhouse://localhost/default?interface=chdb&path={folder}")

    def _create(self, backend, name, frame):
        schema = ibis.Schema.from_polars(frame.schema)
        backend.create_table(name, schema=schema)
        backend.con.insert_arrow(name, frame.to_arrow())


class Spark(Engine):
    """Its tables are views of files, in the one session that a process has."""

    def __init__(self, folder):
        super().__init__("pyspark://")
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        os.environ["PYSPARK_SUBMIT_ARGS"] = (
            f"--master local[2] --driver-memory 2g --conf spark.sql.warehouse.dir={folder}/tables "
            "--conf spark.sql.shuffle.partitions=2 --conf spark.ui.enabled=false pyspark-shell"
        )
        self._folder, self._files = folder, 0

    def load(self, **frames):
        backend = ibis.connect(self.url)
        for name, frame in frames.items():
            self._files += 1
            frame.write_parquet(path := self._folder / f"{self._files}.parquet")
            backend.read_parquet(str(path), table_name=name)
