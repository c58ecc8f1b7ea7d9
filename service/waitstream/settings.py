"""The server's settings. Each is also an environment variable: `port` is WAITSTREAM_PORT."""

import re
from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from waitstream.analysis.times import Duration
from waitstream.errors import InvalidConfig

MEBIBYTE = 1 << 20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="WAITSTREAM_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = Field(default="127.0.0.1", description="The address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="The port; 0 takes a free one.")
    workers: int = Field(default=1, ge=1, le=256, description="The number of serving processes.")
    database: str = Field(
        default="sqlite:///waitstream.db", repr=False, description="An SQLite or PostgreSQL URL."
    )
    database_timeout: float = Field(
        default=30, ge=0.01, le=3600, description="Seconds to wait for the database before a 503."
    )
    sources: str = Field(
        default="", repr=False, description="Warehouses to read, as NAME=URL with spaces between."
    )
    demo: bool = Field(default=False, description="Add generated experiments that keep growing.")
    keep_events: Duration = Field(
        default="90d", description="How long events are kept after they arrive."
    )
    stalled_after: Duration = Field(
        default="24h", description="How long an open test may have no data before a notice."
    )
    public_url: str | None = Field(
        default=None,
        pattern=r"^https?://[^\s<>|?#]+$",
        description="The server's address as people reach it, for links in notices.",
    )
    webhook_allow: str = Field(
        default="", description="Inner hosts that webhooks may send to, with commas and no ports."
    )
    max_body_bytes: int = Field(
        default=256 * MEBIBYTE, ge=1, description="The largest upload, also once unpacked."
    )
    max_rows: int = Field(default=2_000_000, ge=1, description="The most rows in one request.")
    max_queued_requests: int = Field(
        default=10_000, ge=1, description="The most writes that may wait in one process."
    )
    max_queued_bytes: int = Field(
        default=512 * MEBIBYTE, ge=1, description="The most bytes of bodies held by one process."
    )
    id_cache_bytes: int = Field(
        default=128 * MEBIBYTE, ge=0, description="The memory for one process's filters of row ids."
    )
    max_queued_simulations: int = Field(
        default=20, ge=1, le=1000, description="The most simulations that may be unfinished."
    )
    kept_simulations: int = Field(
        default=100, ge=1, le=10_000, description="How many finished simulations are kept."
    )
    simulation_workers: int | None = Field(
        default=None, ge=1, le=256, description="Processes for a simulation; by default up to 4."
    )
    simulation_lease: float = Field(
        default=10, ge=0.5, le=3600, description="Seconds until a dead server's task is taken up."
    )
    dask_scheduler: str | None = Field(
        default=None, description="The address of a Dask scheduler to run simulations on."
    )
    allowed_hosts: str = Field(
        default="",
        pattern=r"^[A-Za-z0-9._, -]*$",
        description="Other names that a server with no key answers to, with commas and no ports.",
    )
    first_key_file: str | None = Field(
        default=None, description="A file for the first admin key, which is then not printed."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="info logs changes and failures; debug, every request."
    )
    log_format: Literal["auto", "json", "text"] = Field(
        default="auto", description="auto is text in a terminal, and otherwise JSON."
    )

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, port: Any) -> Any:
        """For a Service named waitstream, Kubernetes sets WAITSTREAM_PORT=tcp://10.0.0.1:80."""
        is_link = isinstance(port, str) and re.match(r"(tcp|udp|sctp)://", port)
        return cls.model_fields["port"].default if is_link else port

    @property
    def webhook_hosts(self) -> list[str]:
        return [host.strip("[]") for host in self.webhook_allow.lower().replace(",", " ").split()]


def load_settings(**flags: object) -> Settings:
    """The settings, with each flag that is not None in place of its environment variable."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else f"WAITSTREAM_{name.upper()}"
        raise InvalidConfig(f"{source}: {first['msg'].removeprefix('Value error, ')}.") from None
