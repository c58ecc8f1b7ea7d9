"""What every test server inherits from the process that it is forked from."""

import gc
from importlib import import_module

from waitstream.cli.main import build_app
from waitstream.server.assembly import create_app
from waitstream.settings import Settings

for module in ("server.serving", "server.events.service", "store.postgres"):
    import_module(f"waitstream.{module}")
import_module("scipy.special")
build_app()
create_app(Settings()).openapi()  # This builds the routes and their validators, which are kept.
gc.freeze()
