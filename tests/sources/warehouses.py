"""Real engines, filled with Polars frames."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import ibis

from tests.support.databases import free_port, wait_for_port

ENGINES = os.environ.get("WAITSTREAM_TEST_ENGINES", "duckdb,postgresql").split(",")
_CLICKHOUSE = """<clickhouse>
  <logger><level>fatal</level><console>true</console></logger>
  <listen_host>127.0.0.1</listen_host><http_port>{port}</http_port><path>./data/</path>
  <users><default><password/><profile>default</profile></default></users>
  <profiles><default/></profiles>
</clickhouse>"""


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

    def execute(self, *statements):
        backend = ibis.connect(self.url)
        run = getattr(backend.con, "command", None) or backend.con.execute
        for statement in statements:
            run(statement)
        backend.disconnect()


class ClickHouse(Engine):
    """A server in a folder: the `clickhouse` on the PATH, or else chDB behind `chdb_front`.

    Its time zone is not UTC, which must change nothing.
    """

    ZONE = "Asia/Kolkata"

    def __init__(self, folder):
        self._folder, self._port = folder, free_port()
        super().__init__(f"clickhouse://default@127.0.0.1:{self._port}/default")

    def __enter__(self):
        command = [sys.executable, Path(__file__).with_name("chdb_front.py"), "data", self._port]
        if program := shutil.which("clickhouse"):
            (self._folder / "config.xml").write_text(_CLICKHOUSE.format(port=self._port))
            command = [program, "server", "--config-file=config.xml"]
        settings = {"TZ": self.ZONE, "CLICKHOUSE_WATCHDOG_ENABLE": "0"}
        self.process = subprocess.Popen(
            map(str, command), cwd=self._folder, env=os.environ | settings
        )
        wait_for_port(self._port, self.process)
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()

    def _create(self, backend, name, frame):
        schema = ibis.Schema.from_polars(frame.schema)
        backend.create_table(name, schema=schema)
        backend.con.insert_arrow(name, frame.to_arrow())


class Spark(Engine):
    """Its tables are views of files, in the one session that a process has."""

    def __init__(self, folder):
        super().__init__("pyspark://")
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        # Compiling and re-planning each stage would take far longer than these few rows do.
        settings = {
            "spark.sql.warehouse.dir": folder / "tables",
            "spark.sql.shuffle.partitions": 1,
            "spark.sql.adaptive.enabled": "false",
            "spark.sql.codegen.wholeStage": "false",
            "spark.sql.autoBroadcastJoinThreshold": -1,
            "spark.ui.enabled": "false",
        }
        options = " ".join(f"--conf {name}={value}" for name, value in settings.items())
        os.environ["PYSPARK_SUBMIT_ARGS"] = (
            "--master local[2] --driver-memory 2g "
            "--driver-java-options '-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m' "
            f"{options} pyspark-shell"
        )
        self._folder, self._files = folder, 0

    def load(self, **frames):
        backend = ibis.connect(self.url)
        for name, frame in frames.items():
            self._files += 1
            frame.write_parquet(path := self._folder / f"{self._files}.parquet")
            backend.read_parquet(str(path), table_name=name)
